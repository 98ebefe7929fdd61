"""The installer's seal.sh, from a box that release 0.1.0 has sealed to today's code."""

import os
import pty
import shutil
import subprocess

import pytest
import tomli_w

from tests.compat.installed import install
from tests.compat.release import TODAY, released
from tests.rigs.records import box_table, opened
from tests.support import ROOT

FIRST_START = """
import sys, pathlib
from tests.records.rig import opened
with opened(pathlib.Path(sys.argv[1])) as site:
    site.charge(20)
    print(site.metrology.seal().code_sha256)
"""
# Without a change of user, and with the steps in the installer's order.
INSTALLER = """
set -eu
say() { printf '%s\\n' "$*" >&2; }
as_service() { "$@"; }
. "$1"
eval "$4"
compare_code "$2" "$3"
settle_seal
report_seal
"""


@pytest.fixture(scope="module")
def sealed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sealed")
    done = released().run("-c", FIRST_START, folder)
    assert done.returncode == 0, done.stderr
    return folder, done.stdout.strip()


@pytest.fixture
def upgrade(sealed, tmp_path):
    data = shutil.copytree(sealed[0], tmp_path / "data")
    old, new = install(released(), tmp_path / "old"), install(TODAY, tmp_path / "new")
    (command := tmp_path / "steuerbox").write_text(f'#!/bin/sh\nexec "{new}" -I -m steuerbox "$@"\n')
    command.chmod(0o755)

    def upgrade(by="", reason="", typed=None, old_code=sealed[1], **sections):
        """With `old_code`, the programs are not asked for their hashes, which takes seconds."""
        (data / "config.toml").write_text(tomli_w.dumps(box_table(data, **sections)))
        shortcut = f'code_of() {{ [ "$1" = "{old}" ] && echo {old_code} || echo new; }}' if old_code else ""
        keyboard, terminal = pty.openpty()
        os.write(keyboard, (typed or "").encode())
        with open(keyboard), open(terminal):  # noqa: PTH123
            done = subprocess.run(
                ["sh", "-c", INSTALLER, "install", ROOT / "deploy/seal.sh", old, new, shortcut],
                env=os.environ | {"COMMAND": str(command), "DATA": str(data), "by": by, "reason": reason},
                stdin=terminal if typed else subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=terminal if typed else None,
                text=True,
                check=False,
            )
        with opened(data, **sections) as site:
            site.charge(20)
            billable = [charge.is_sound for charge in site.audit().charges]
            return done, site.metrology.logbook.last("seal").details, billable

    return upgrade


def test_name_and_reason_renew_the_seal(upgrade):
    done, seal, billable = upgrade("Elektro Müller", "-- it's new", old_code=None)
    assert (done.returncode, billable) == (0, [True, True])
    assert done.stdout == "The seal is renewed in the name of Elektro Müller, so billing goes on.\n"
    assert (seal["by"], seal["reason"]) == ("Elektro Müller", "-- it's new")


def test_a_terminal_is_asked_for_them(upgrade):
    _, seal, billable = upgrade(typed="Anna\n\nnew release\n")
    assert (seal["by"], seal["reason"], billable) == ("Anna", "new release", [True, True])


STRONGER = {"garage": {"driver": "keba-udp", "address": "127.0.0.1", "max_a": 32}}
ANSWERED = {"by": "Anna", "reason": "new release"}


@pytest.mark.parametrize(
    ("given", "exit_code", "cause"),
    [
        ({}, 0, "the seal is broken: the legally relevant code has changed"),
        (ANSWERED | {"chargers": STRONGER}, 1, "broken before the upgrade: parameters have changed"),
        (ANSWERED | {"old_code": "edited"}, 1, "broken before the upgrade: the legally relevant code"),
    ],
    ids=["nobody answers", "changed parameters", "edited code"],
)
def test_otherwise_the_last_words_say_how_to_mend_it(upgrade, given, exit_code, cause):
    done, seal, billable = upgrade(**given)
    assert (done.returncode, seal["reason"], billable) == (exit_code, "first start", [True, False])
    said = done.stdout.strip().splitlines()
    assert cause in said[0]
    assert said[1].startswith("CHARGES ARE NOT BILLABLE")
    assert "sudo steuerbox metrology accept --config" in said[-2]
