"""Fleets update slowly, so each end works with the other end's release, as real processes.

The released demo writes the configurations and plays gateway and wallbox. One process gets today's code.
"""

import json
import os
import signal
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from clscore.market.files import read_prices
from clscore.times import utc_now
from clslab.demo.client import running_demo
from tests.compat.release import TODAY, released
from tests.rigs.demo import apply_light, garage, start_charge, until

WITNESS = Path(__file__).absolute().with_name("witness")


@pytest.fixture(scope="module", params=["backend", "box-1"], ids=["released box", "released backend"])
def updated(request):
    return request.param


@pytest.fixture(scope="module")
def demo(updated, tmp_path_factory):
    def path_to(code):
        return f"{code.environment['PYTHONPATH']}{os.pathsep}{WITNESS}"

    folder = tmp_path_factory.mktemp("mixed")
    (folder / updated).mkdir()
    (folder / updated / "environment").write_text(f"PYTHONPATH={path_to(TODAY)}\n")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PYTHONPATH", path_to(released()))
        patch.setenv("PYTHONSAFEPATH", "1")
        patch.setenv("WITNESS_FOLDER", str(folder))
        with running_demo(folder) as running:
            patch.undo()
            yield running


@pytest.fixture(scope="module")
def charging(demo):
    start_charge(demo)
    until(lambda: garage(demo)["power_w"] > 10_000)


def test_each_end_runs_the_code_that_it_should(demo, updated):
    for name in "backend", "box-1":
        pid = demo.pids()[name]
        os.kill(pid, signal.SIGUSR2)
        until((answer := demo.folder / f"{pid}.json").exists)
        files = [Path(each).resolve() for each in json.loads(answer.read_text())]
        folder = (TODAY if name == updated else released()).folder.resolve()
        assert len(files) > 50
        assert [file for file in files if not file.is_relative_to(folder)] == []


def test_the_link_is_up_and_the_status_arrives(demo, charging):
    assert demo.status()["connected"]
    until(lambda: (demo.at_backend()["chargers"]["garage"]["power_w"] or 0) > 10_000)
    box = demo.at_backend()
    charger = box["chargers"]["garage"]
    assert (box["online"], charger["plugged"], charger["allowed_a"]) == (True, True, 16)


def test_the_box_plans_with_the_backends_prices(demo, charging):
    charge = until(lambda: (it := demo.status()["chargers"]["garage"]["charge"])["planned_cost_eur"] and it)
    feed, end = read_prices(demo.folder / "backend" / "demo-prices.csv"), utc_now() + timedelta(hours=12)

    def cost_eur(slot):
        price = next(iter(feed.between(datetime.fromisoformat(slot["start"]), end)))
        return float(price.eur_per_mwh) * slot["energy_wh"] / 1e6

    assert charge["planned_cost_eur"] == pytest.approx(sum(map(cost_eur, charge["plan"])), abs=0.02)


def test_a_grid_command_is_applied_and_receipted(demo, charging):
    apply_light(demo, "yellow", limit_w=5000)
    until(lambda: 4000 < garage(demo)["power_w"] <= 5000)
    until(lambda: demo.at_backend()["grid"]["state"] == "yellow")
    assert demo.at_backend()["grid"]["limit_w"] == demo.status()["grid"]["limit_w"] == 5000
    receipts = demo.backend.get("/api/v1/boxes/box-1/receipts")
    assert {each["problem"] for each in receipts} == {None}


def test_a_signed_record_arrives_and_is_found_sound(demo, charging):
    def records(api, prefix=""):
        return api.request("GET", f"/api/v1{prefix}/records.xml").raise_for_status().text

    box = demo.boxes[0]
    until(lambda: demo.status()["chargers"]["garage"]["charge"]["energy_wh"] > 0)
    box.request("DELETE", "/api/v1/chargers/garage/charge").raise_for_status()
    until(lambda: "OCMF|" in records(demo.backend, "/boxes/box-1"))
    assert records(demo.backend, "/boxes/box-1") == records(box)
    statement = demo.backend.get("/api/v1/boxes/box-1/statement")
    assert (statement["ok"], statement["not_billable"]) == (True, [])
