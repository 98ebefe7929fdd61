import re
import subprocess

import pytest
import typer

from emt_backend.cli import COMMANDS
from tests.support import ROOT, program

UNITS = sorted((ROOT / "deploy/backend").glob("emt-*"))
SERVICES = [each for each in UNITS if each.suffix == ".service"]


def analyze(*arguments):
    return subprocess.run(
        [program("systemd-analyze"), *arguments], capture_output=True, text=True, check=False
    )


def test_systemd_takes_the_units(tmp_path):
    for unit in UNITS:  # the program is not installed here
        (tmp_path / unit.name).write_text(
            re.sub(r"(?m)^ExecStart=\S+", "ExecStart=/bin/true", unit.read_text())
        )
    done = analyze("verify", "--man=no", "--recursive-errors=no", *tmp_path.iterdir())
    assert (done.returncode, [line for line in done.stderr.splitlines() if "emt-" in line]) == (0, [])


@pytest.mark.parametrize("unit", SERVICES, ids=lambda unit: unit.name)
def test_service_is_hardened_and_runs_a_command_that_exists(unit):
    done = analyze("security", "--offline=true", "--threshold=15", unit)
    assert done.returncode == 0, done.stdout + done.stderr

    app = typer.Typer()
    for register in COMMANDS:
        register(app)
    _, name, *arguments = re.search("ExecStart=(.*)", unit.read_text())[1].split()
    parsed = typer.main.get_command(app).commands[name].make_context(name, arguments)
    assert str(parsed.params["config_file"]) == "/etc/emt-backend/backend.toml"
