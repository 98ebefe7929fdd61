"""Today's backend on the database, the configuration and the backup of release 0.1.0."""

import pytest

from tests.compat.state import KEPT, PASSPHRASE, copy_of, cut_to, rows, serving
from tests.support import run_command

RED = "bbabb1f641864afca150411d1c8dbeba"
BOX = "boxes/box-1"
ANSWERS = {
    BOX: {
        "gateway_id": "ELAB0000000001",
        "label": "Lindenweg 7",
        "groups": ["feeder-1", "north", "pilot"],
        "minimum_w": 13020,
        "software": "0.1.0",
        "grid": {"state": "red", "limit_w": 0},
    },
    f"commands/{RED}": {"receipts": {"box-1": "applied"}},
    "users": [{"name": "anna", "role": "grid-operator", "groups": ["pilot"]}],
    "tokens": [{"name": "trader", "role": "market-party", "created_by": "administrator"}],
    f"{BOX}/drivers": {"drivers": [{"id": "ben", "has_pin": True, "tags": ["04A1B2C3"]}], "confirmed": True},
    f"{BOX}/key": [
        {"state": "pinned", "fingerprint": "40851cdccb472e596feac5ec59893fc846d184e6d8d7e38062c49fd4422ff895"}
    ],
    f"{BOX}/statement?month=2026-12": {"kwh": "0.0775", "total_eur": "5.62", "not_billable": [], "ok": True},
    f"{BOX}/certificates": {"box": {"name": "box-1", "not_after": "2033-12-18T06:14:08Z"}},
    f"{BOX}/eebus": {"devices": {"heat-pump": {"paired_by": "backend", "limits": "consumption"}}},
    f"{BOX}/gateway-meter": {"decisions": [{"position": 1797747277, "is_given": True}]},
    f"{BOX}/channel": {"administrator": "lab-gwa", "mode": "hks3"},
    f"{BOX}/tariff": {
        "assignments": [{"tariff_id": "dynamic", "valid_from": "2026-12-20T06:15:00Z"}],
        "tariff": [{"name": "Dynamic", "surcharge_ct_per_kwh": "7.12"}],
    },
    f"{BOX}/software": {"updates": [{"version": "900.0.0", "state": "refused", "size": 509}]},
    "dispatches/07928076061f497f8cc3d46a31cf5f43": {
        "request": {"group": "pilot", "direction": "up", "power_w": 50000},
        "accepted_w": 5000,
    },
    "feeder-limits": [{"feeder": "feeder-1", "limit_w": 20000, "sites": [{"box_id": "box-1"}]}],
    "releases": [{"version": "900.0.0", "size": 509, "key": "09568a2fb56308334fae53c0ac92a3a4"}],
    "campaigns": [{"version": "900.0.0", "group": "pilot", "state": "halted", "stages": [100]}],
}


@pytest.fixture(scope="module")
def backend(tmp_path_factory):
    with serving(
        copy_of("backend", tmp_path_factory.mktemp("backend")) / "config.toml", "emt_backend"
    ) as http:
        yield http


@pytest.mark.parametrize("route", ANSWERS)
def test_a_route_gives_what_was_stored(backend, route):
    assert cut_to(backend.get(f"/api/v1/{route}").json(), ANSWERS[route]) == ANSWERS[route]


def test_the_evidence_and_the_audit_log_stay(backend):
    [red] = [each for each in backend.get("/api/v1/interventions").json() if each["command_id"] == RED]
    assert (red["limit_w"], red["effective_at"]) == (0, "2026-12-20T06:15:10.548941Z")
    [entry] = [each for each in backend.get("/api/v1/audit").json() if each["subject"] == RED]
    assert (entry["id"], entry["action"], entry["actor"]) == (25, "command.issue", "administrator")


def test_a_stored_password_still_opens_the_pages(backend):
    login = {"name": "anna", "password": PASSPHRASE}
    answer = backend.post("/login", data=login, headers={"Authorization": ""})
    backend.cookies.clear()
    assert answer.status_code == 303


def test_the_backup_is_restored_with_every_row(tmp_path):
    old, new = copy_of("backend", tmp_path / "old"), copy_of("backend", tmp_path / "new")
    before, after = old / "state/backend.sqlite", new / "state/backend.sqlite"
    after.unlink()
    done = run_command("emt_backend", "restore", KEPT / "backend.sqlite.gz", "--config", new / "config.toml")
    assert done.returncode == 0, done.stderr
    tables = [name for (name,) in rows(before, "SELECT name FROM sqlite_master WHERE type = 'table'")]
    assert len(tables) == 49
    for table in set(tables) - {"alembic_version"}:
        columns = ", ".join(f'"{row[1]}"' for row in rows(before, f"PRAGMA table_info({table})"))
        query = f"SELECT {columns} FROM {table}"
        assert set() < set(rows(before, query)) <= set(rows(after, query)), table
