"""Today's box on the state, the configuration and the backup of release 0.1.0."""

import ast
import json
import os
import subprocess
import sys
import tomllib
from types import SimpleNamespace

import pytest
from pydantic import TypeAdapter, create_model

from steuerbox.store.commands import LIMITS_COPY
from steuerbox.store.json_store import JsonStore
from steuerbox.store.limits_file import LimitsFile
from tests.compat.shapes import SNAPSHOT, breaks, shape_of
from tests.compat.state import KEPT, PASSPHRASE, copy_of, cut_to, entries, rows, serving
from tests.support import ROOT, wait_for

RED = "bbabb1f641864afca150411d1c8dbeba"
LIMITS_FILE = "limits file"
ROUTES = "status drivers interventions gateway-meter logbook statement?month=2026-12"


@pytest.fixture(scope="module")
def box(tmp_path_factory):
    """One start with a backend and one without, each on a copy of its own."""
    folder = tmp_path_factory.mktemp("box")
    notes, home, alone = folder / "notes", copy_of("box", folder / "a"), copy_of("box", folder / "b")
    stored = entries(home / "state/box.sqlite")
    with serving(home / "config.toml", "tests.compat.shapes", notes) as http:
        wait_for(lambda: "first" not in entries(home / "state/box.sqlite").get("unsigned", {}))
        answers = {route: http.get(f"/api/v1/{route}").json() for route in ROUTES.split()}
        tariff = tomllib.loads(http.get("/api/v1/statement-tariff.toml?month=2026-12").text)
    with serving(alone / "alone.toml", "tests.compat.shapes", notes) as http:
        answers["status alone"] = http.get("/api/v1/status").json()
    # Where both starts have opened a store, the first counts.
    opened = {note["name"]: note for note in map(json.loads, reversed(notes.read_text().splitlines()))}
    shapes = {name: note["shape"] for name, note in opened.items()} | {LIMITS_FILE: shape_of(LIMITS_COPY)}
    (folder / SNAPSHOT.name).write_text(json.dumps(shapes, indent=1, sort_keys=True) + "\n")
    return SimpleNamespace(
        folder=folder, home=home, stored=stored, answers=answers, tariff=tariff, opened=opened, shapes=shapes
    )


def test_the_stored_red_holds(box):
    for status in box.answers["status"], box.answers["status alone"]:
        assert (status["grid"]["state"], status["grid"]["limit_w"]) == ("red", 0)
        assert "storage" not in status["problems"]
    reasons = {each["name"]: each["reason"] for each in box.answers["status"]["devices"]}
    assert (reasons["heat-pump"], reasons["pv"]) == ("grid-stop", "feed-in-limit")
    [red] = [each for each in box.answers["interventions"] if each["command_id"] == RED]
    assert (red["limit_w"], red["effective_at"], red["released_at"]) == (
        0,
        "2026-12-20T06:15:10.548941Z",
        None,
    )


def test_the_charge_request_the_drivers_and_the_consent_stay(box):
    charge = box.answers["status"]["chargers"]["garage"]["charge"]
    wanted = {"id": "1bfff2e0f055443a96047b1fd581dbe1", "vehicle": "large", "mode": "cost", "driver": "ben"}
    wanted |= {"min_range_km": 50, "target_range_km": 200, "departure": "2026-12-20T16:14:32.864186Z"}
    assert cut_to(charge, wanted) == wanted
    ben = [{"id": "ben", "name": "Ben", "has_pin": True, "tags": ["04A1B2C3"], "granted": True}]
    assert cut_to(box.answers["drivers"]["drivers"], ben) == ben
    meter = box.answers["gateway-meter"]
    assert (meter["consent"]["is_given"], meter["values"][0]["import_wh"]) == (True, "6895200.1000")


def test_the_records_are_still_billed_and_the_sealed_parameters_still_match(box):
    statement = box.answers["statement?month=2026-12"]
    assert (statement["kwh"], statement["base_eur"], statement["ok"]) == ("0.0805", "14.88", True)
    assert [version["name"] for version in box.tariff["tariff"]] == ["Own", "Dynamic"]
    seal = box.answers["logbook"]["seal"]
    assert seal["key"].endswith("5ea23c7c5273740b39895")
    assert "parameters" not in (seal["problem"] or "")


def test_what_waited_is_signed_and_still_waits_for_the_backend(box):
    database = box.home / "state/box.sqlite"
    waiting = [json.loads(payload) for (payload,) in rows(database, "SELECT payload FROM outbox")]
    assert waiting[0]["message_id"] == "b59e4ea5f31d-charge-3"
    assert [each["text"] for each in waiting if each.get("series") == "wallbox"] == ["OCMF|{}|{}"]


def test_every_entry_is_read_with_all_its_values(box):
    assert len(box.stored) == 31
    for name, stored in box.stored.items():
        again = box.opened[name]["entries"]
        assert cut_to(again, stored) == stored, name


def test_the_limits_files_are_read_with_all_their_values():
    copies = LimitsFile(KEPT / "box/state/box.sqlite").read()
    for content in copies:
        again = json.loads(LIMITS_COPY.dump_json(LIMITS_COPY.validate_json(content)))
        assert cut_to(again, json.loads(content)) == json.loads(content)
    assert [json.loads(content)["held"][-1]["command"]["id"] for content in copies] == [RED, RED]


def test_a_stored_type_only_gains_fields_with_defaults(box):
    found = {name: breaks(old, box.shapes.get(name, {})) for name, old in snapshot().items()}
    assert {name: each for name, each in found.items() if each} == {}, "such a change needs a migration"


def test_every_store_is_in_the_snapshot(box):
    """Also one that neither configuration opens, as far as the source spells out its name."""
    calls = [
        node
        for path in (ROOT / "steuerbox").rglob("*.py")
        if f"{JsonStore.__name__}(" in (source := path.read_text())
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call) and getattr(node.func, "id", None) == JsonStore.__name__
    ]
    spelled = {call.args[1].value for call in calls if isinstance(call.args[1], ast.Constant)}
    assert "vehicles" in spelled
    missing = (spelled | set(box.shapes)) - set(snapshot())
    assert not missing, f"add them to {SNAPSHOT.name}, from the one in {box.folder}"


@pytest.mark.parametrize(
    ("fields", "found"),
    [
        ({"watts": (int | None, None), "more": (str, "")}, []),
        ({"watts": (int | None, None), "more": (str, ...)}, ["$.more needs a default"]),
        ({"power": (int | None, None)}, ["$.watts is gone"]),
        ({"watts": (int, 0)}, ["$.watts no longer takes null"]),
        ({"watts": (int | None, ...)}, ["$.watts needs a default"]),
    ],
)
def test_the_comparison_of_shapes_tells_what_breaks(fields, found):
    old = shape_of(TypeAdapter(create_model("Old", watts=(int | None, None))))
    assert breaks(old, shape_of(TypeAdapter(create_model("New", **fields)))) == found


def test_the_backup_is_restored(tmp_path):
    with (KEPT / "box.backup").open("rb") as backup:
        command = [sys.executable, "-m", "steuerbox", "restore", "--config", tmp_path / "config.toml"]
        subprocess.run(
            command, stdin=backup, env=os.environ | {"STEUERBOX_PASSPHRASE": PASSPHRASE}, check=True
        )
    for name in "config.toml", "state/records.key", "state/eebus-key.pem", "pki/box-1.han.key":
        assert (tmp_path / name).read_bytes() == (KEPT / "box" / name).read_bytes()
    restored = entries(tmp_path / "state/box.sqlite")
    assert restored["commands"][RED]["command"]["state"] == "red"
    assert restored == entries(copy_of("box", tmp_path / "kept") / "state/box.sqlite")


def snapshot():
    return json.loads(SNAPSHOT.read_text())
