"""The whole box on a release's state, of which the entries that bear on limits cannot be read."""

from tests.compat.state import copy_of, entries, rows, serving
from tests.support import run_command, wait_for


def test_a_safe_limit_holds_and_is_shown_until_the_installer_ends_it(tmp_path):
    folder = copy_of("box", tmp_path)
    config, database = folder / "config.toml", folder / "state/box.sqlite"
    for path in folder.glob("state/box.limits-*"):
        path.unlink()
    for path in database, folder / "state/box.spare":
        rows(path, """UPDATE shelves SET json = replace(json, '"red"', '"rot"') WHERE shelf = 'commands'""")
        rows(path, "UPDATE shelves SET json = '?' WHERE shelf IN ('relays', 'command time')")

    with serving(config, "steuerbox") as http:
        status = http.get("/api/v1/status").json()
        assert status["grid"]["limit_w"] == 0
        assert "a safe limit holds" in status["problems"]["storage"]
        assert "command time, commands, relays" in status["problems"]["storage"]
        doctor = run_command("steuerbox", "doctor", "--config", config)
        assert doctor.returncode == 1 and "a safe limit holds" in " ".join(doctor.stdout.split())
        assert "stop that one first" in run_command("steuerbox", "end-safe-limit", "--config", config).stderr
        wait_for(lambda: rows(database, "SELECT 1 FROM shelves WHERE shelf = 'relays' AND json != '?'"))
    assert entries(database)["relays"]["steps"] == {"feed-in": 60, "dimming": "dim"}

    assert "has ended" in run_command("steuerbox", "end-safe-limit", "--config", config).stdout
    held = [each["command"]["kind"] for each in entries(database)["commands"].values() if each["is_open"]]
    assert sorted(held) == ["communication-loss", "direct", "feeder-share", "programme"]
    assert "No safe limit holds" in run_command("steuerbox", "end-safe-limit", "--config", config).stdout
