import contextlib
import os
import sqlite3
import subprocess
import sys

import pytest

from clscore.errors import Failure
from steuerbox.store.database import Database
from steuerbox.updates.launcher import MOST_STARTS, prepare_start, release_to_run
from steuerbox.updates.slots import Slots, UpdateFolder
from tests.rigs.updates import (
    INSTALLED,
    NEW,
    NOTES,
    OTHER_KEY,
    SmallBox,
    bundle,
    no_flush_of_the_whole_disk,  # noqa: F401
    wheel,
)
from tests.support import ROOT, run_command

SWITCHED = ["downloading", "waiting", "trial"]


@pytest.fixture
def box(tmp_path):
    return SmallBox(tmp_path)


async def test_a_release_is_installed_logged_and_launched(box):
    box.old_faults = {"charger garage": "it did not answer before, either"}
    assert await box.live(bundle()) == [*SWITCHED, "installed"]
    assert box.notes == [INSTALLED, NEW]
    assert box.logbook[-1]["details"].items() >= {"by": "anna", "version": NEW}.items()
    reasons = [entry["details"]["reason"] for entry in box.logbook if entry["kind"] == "seal"]
    assert reasons == ["first start", f"signed update to {NEW}", "update installed"]
    command = [sys.executable, "-m", "steuerbox.updates.launcher", "--service", "run"]
    launched = subprocess.check_output(command, env=os.environ | {"STEUERBOX_UPDATES": str(box.path)})
    assert launched.decode() == f"{NEW} run\n"


async def test_other_legally_relevant_code_is_sealed_before_the_switch(box):
    box.new_faults = {"link": "no link"}
    await box.live(bundle(self_check=f"print({NEW!r}, 'f' * 64)"))
    first, during, after = [each["details"]["code"] for each in box.logbook if each["kind"] == "seal"]
    assert (during, after) == (f"{first} {'f' * 64}", first)


def altered(data, old, new):
    assert old in data
    return data.replace(old, new, 1)


@pytest.mark.parametrize(
    ("data", "steps", "cause"),
    [
        (bundle(key=OTHER_KEY), ["refused"], "does not trust"),
        (altered(bundle(), b"900.0.0", b"901.0.0"), ["refused"], "signature is not valid"),
        (bundle("0.9.9"), ["refused"], "older than the running 1.0.0"),
        (bundle(oldest="1.0.1"), ["refused"], "needs 1.0.1 first"),
        (bundle(INSTALLED), ["installed"], "running already"),
        (bundle()[:-10], ["downloading", "refused"], "signed length"),
        (altered(bundle(), b"xxxx", b"xxyx"), ["downloading", "refused"], "not what was signed"),
        (bundle(metadata="Requires-Python: >=4\n"), ["downloading", "refused"], "needs Python >=4"),
        (bundle(metadata="Requires-Dist: Pydantic>=99\n"), ["downloading", "refused"], "add its wheel"),
        (
            bundle(libraries=wheel("fast", "1", {}, tag="cp39-cp39-win32")),
            ["downloading", "refused"],
            "no wheel of fast",
        ),
        (bundle(self_check="print('0.1.0 f')"), ["downloading", "refused"], "its code says 0.1.0"),
        (bundle(self_check="import absent"), ["downloading", "failed"], "No module named 'absent'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
async def test_a_bundle_that_is_not_right_never_runs(box, data, steps, cause):
    assert await box.live(data) == steps
    assert cause in box.detail
    assert box.notes == [INSTALLED]
    assert not any(box.installation.folder.releases.glob("*"))


async def test_libraries_of_an_earlier_update_stay(box):
    needs = "Requires-Dist: helper>=2\nRequires-Dist: absent; extra == 'lab'\n"
    await box.live(bundle("9.0.0", metadata=needs, libraries=wheel("helper", "2", {"helper.py": ""})))
    check = "import helper; print('10.0.0', 'f')"
    box.busy = True
    assert (await box.live(bundle("10.0.0", metadata=needs, self_check=check), "second"))[-1] == "waiting"


async def test_a_download_resumes_after_a_restart_and_half_a_piece(box):
    await box.live(data := bundle(pieces=4), rounds=3)
    with box.installation.folder.download.open("ab") as file:
        file.write(b"half")
    assert (await box.live(data))[-1] == "installed"
    assert box.fetched == [0, 1, 2, 3]


async def test_a_busy_box_waits_and_the_offer_can_be_withdrawn(box):
    box.busy = True
    assert await box.live(bundle()) == ["downloading", "waiting"]
    box.busy = False
    assert (await box.live(None))[-1] == "withdrawn"
    assert NEW not in box.notes


async def test_an_unhealthy_release_is_undone_and_what_it_stored_stays(box):
    box.new_faults = {"link": "no link"}
    assert await box.live(bundle()) == [*SWITCHED, "rolled-back"]
    assert (box.detail, box.notes) == ("no link", [INSTALLED, NEW, INSTALLED])
    assert await box.live(bundle()) == [*SWITCHED, "rolled-back"], "the same offer is not tried again"
    with contextlib.closing(Database(box.path / "box.sqlite.failed-update")) as kept, pytest.raises(Failure):
        kept.migrate("notes", NOTES)


def test_a_kill_at_each_step_changes_nothing_in_the_end(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    done = run_command("tests.rigs.kills", tmp_path)
    assert done.returncode == 0, done.stderr
    until_installed, until_rolled_back = map(int, done.stdout.split())
    assert until_rolled_back > until_installed >= 12


def sql(path, script):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as database:
        return [database.execute(statement).fetchall() for statement in script.split(";")][-1]


@pytest.fixture
def on_trial(tmp_path):
    folder, path = UpdateFolder(tmp_path), tmp_path / "box.sqlite"
    with contextlib.closing(Database(path)) as database:
        database.migrate("notes", [*NOTES, "INSERT INTO notes VALUES ('old')"])
    folder.write(Slots(current="2.0.0", trial=NEW, database=str(path)))
    assert release_to_run(prepare_start(folder, INSTALLED), INSTALLED) == NEW
    sql(path, "INSERT INTO notes VALUES ('new')")
    return folder, path


def start(folder, times):
    return [release_to_run(prepare_start(folder, INSTALLED), INSTALLED) for _ in range(times)]


@pytest.mark.parametrize(
    ("change", "notes"),
    [
        ("INSERT INTO schema_versions VALUES ('more', 1)", ["old", "new"]),
        ("UPDATE schema_versions SET version = 3; ALTER TABLE notes ADD COLUMN by TEXT", ["old", "new"]),
        ("UPDATE schema_versions SET version = 3; ALTER TABLE notes RENAME text TO words", ["old"]),
        ("UPDATE schema_versions SET version = 3; DROP TABLE notes", ["old"]),
        (None, ["old"]),
    ],
)
def test_a_release_that_keeps_dying_is_undone_by_the_launcher(on_trial, change, notes):
    folder, path = on_trial
    sql(path, change) if change else path.write_bytes(b"garbage" * 1000)
    assert start(folder, MOST_STARTS) == [NEW, NEW, "2.0.0"]
    assert sql(path, "SELECT version FROM schema_versions WHERE part = 'notes'") == [(2,)]
    assert [text for (text,) in sql(path, "SELECT text FROM notes")] == notes


def test_if_the_old_release_dies_of_the_new_rows_it_gets_the_backup(on_trial):
    folder, path = on_trial
    start(folder, 2 * MOST_STARTS)
    assert sql(path, "SELECT text FROM notes") == [("old",)]
    assert sql(f"{path}.failed-return", "SELECT text FROM notes") == [("old",), ("new",)]


def test_a_newer_installation_wins_over_updates(on_trial):
    slots = prepare_start(on_trial[0], "901.0.0")
    assert (release_to_run(slots, "901.0.0"), slots.trial) == (None, None)
