import asyncio
import contextlib
import subprocess
import sys
from dataclasses import replace
from datetime import timedelta

import pytest

from clscore.messages.commands import Function, Level
from clslab.devices.car import Car
from clslab.devices.keba.server import SimulatedKeba
from clslab.devices.relay_module import RelayModule
from steuerbox.config.box import BoxConfig
from steuerbox.control.schedule import PlanRequest
from steuerbox.devices.relays.board import Board
from steuerbox.integrations.local_commands import LocalCommands
from steuerbox.model.charge_requests import ChargeRequest
from steuerbox.runtime import controller, supervisor
from steuerbox.runtime.supervisor import Part
from steuerbox.runtime.wiring import assemble
from steuerbox.store.database import Database, StoreError
from tests.rigs.box import powered
from tests.rigs.eebus import loopback
from tests.support import eventually

TARIFF = [{"valid_from": "2020-01-01", "energy": "fixed", "energy_ct_per_kwh": 30}]


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(controller, "CYCLE_S", 0.05)
    monkeypatch.setattr(supervisor, "RECOVERED_AFTER_S", 0.2)


@contextlib.asynccontextmanager
async def charging_box(folder, *parts, **sections):
    """A box alone, whose car charges at 16 A."""
    address = loopback()
    chargers = {"garage": {"driver": "keba-udp", "address": str(address)}}
    config = BoxConfig(
        version=1, id="box", state_dir=folder, keba={"listen": str(loopback())}, chargers=chargers, **sections
    )
    with contextlib.closing(Database(folder / "box.sqlite")) as database:
        box = assemble(config, database)
        box = replace(box, parts=(*box.parts, *parts))
        async with powered(SimulatedKeba(address, None)) as station, powered(box):
            station.plug(Car())
            await eventually(
                lambda: (
                    box.controller.snapshot.chargers["garage"].accepted_a == 16
                    and box.status().chargers["garage"].charge
                )
            )
            yield box, station


async def assert_obeys(box, station):
    LocalCommands(box.controller, "test").submit(Function.DIRECT, level=Level(limit_w=6900))
    await eventually(lambda: station.offered_a == 10)


async def cancel_itself():
    asyncio.current_task().cancel()
    await asyncio.sleep(0)


async def fail_in_a_group():
    raise ExceptionGroup("tasks", [KeyError("defect")])


async def fail_to_store():
    raise StoreError("the card is full")


@pytest.mark.parametrize(
    ("fault", "shown"),
    [
        (fail_to_store, "the card is full"),
        (fail_in_a_group, "'defect'"),
        (cancel_itself, "it was cancelled from within"),
    ],
)
async def test_a_job_that_fails_is_shown_and_started_again_while_control_goes_on(tmp_path, fault, shown):
    is_mended = False

    async def job():
        await (asyncio.Event().wait() if is_mended else fault())

    async with charging_box(tmp_path, Part("faulty", job=job)) as (box, station):
        assert box.status().problems == {"faulty": shown}
        await assert_obeys(box, station)
        is_mended = True
        await eventually(lambda: not box.problems)


async def test_an_observer_that_fails_is_shown_by_its_own_name_and_spares_those_after_it(tmp_path):
    seen, divisor = [], 0
    parts = (
        Part("faulty", after_cycle=lambda *_: 1 / divisor),
        Part("later", after_cycle=lambda *it: seen.append(it)),
    )
    async with charging_box(tmp_path, *parts) as (box, station):
        assert seen and box.status().problems == {"faulty": "division by zero"}
        await assert_obeys(box, station)
        divisor = 1
        await eventually(lambda: not box.problems)


@pytest.mark.parametrize("method", ["_pass", "reading"])
async def test_a_defect_in_the_relay_driver_does_not_end_control(tmp_path, monkeypatch, method):
    address = loopback()
    relays = {
        "boards": {"board": {"driver": "modbus", "address": str(address), "relays": {"S1": 0}}},
        "outputs": {"sign": {"role": "grid", "contacts": ["S1"]}},
    }
    async with (
        powered(RelayModule(address, ["S1"])) as module,
        charging_box(tmp_path, relays=relays) as (box, station),
    ):
        with monkeypatch.context() as patch:
            patch.setattr(Board, method, lambda *_: int("defect"))
            await eventually(lambda: "defect" in box.problems.get("relays", ""))
            await assert_obeys(box, station)
        await eventually(lambda: module.contacts["S1"] and not box.problems)


async def test_a_driver_that_cannot_be_read_counts_as_offline(tmp_path, monkeypatch):
    async with charging_box(tmp_path) as (box, station):
        with monkeypatch.context() as patch:
            patch.setattr(box.devices.chargers["garage"], "read", lambda: int("defect"))
            box.controller.cycle()
            garage = box.status().chargers["garage"]
            assert (garage.online, garage.reason, list(box.problems)) == (
                False,
                "offline",
                ["charger garage"],
            )
        await assert_obeys(box, station)
        assert not box.problems


@pytest.mark.parametrize(
    "also_broken", [None, "steuerbox.runtime.planner.earliest_plan", "steuerbox.runtime.planner.offers_of"]
)
async def test_a_planner_that_fails_says_so_lets_the_car_charge_and_plans_again(
    tmp_path, monkeypatch, also_broken
):
    async with charging_box(tmp_path, tariff=TARIFF) as (box, _):
        request = ChargeRequest(
            mode="cost", target_range_km=50, departure=box.status().at + timedelta(hours=9)
        )
        with monkeypatch.context() as patch:
            patch.setattr(PlanRequest, "solve", lambda *_: int("defect"))
            if also_broken:
                patch.setattr(also_broken, lambda *_: int("defect"))
            await box.charging.start("garage", request)
            await eventually(lambda: box.status().chargers["garage"].reason == "no-plan")
            assert box.status().chargers["garage"].allowed_a == 16 and "defect" in box.problems["planning"]
        await box.charging.start("garage", request)
        await eventually(lambda: box.status().chargers["garage"].charge.plan and not box.problems)
        assert box.controller.state.schedule.fallback is None


def test_a_protocol_is_imported_only_where_it_is_configured(tmp_path):
    code = (
        "import pathlib, sys; from steuerbox.runtime.wiring import BoxConfig, Database, assemble; "
        "folder = pathlib.Path(sys.argv[1]); "
        "assemble(BoxConfig(version=1, id='box', state_dir=folder), Database(folder / 'box.sqlite')); "
        "print(*sys.modules)"
    )
    loaded = subprocess.run(
        [sys.executable, "-c", code, tmp_path], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "steuerbox.devices.eebus.descriptor" in loaded
    ours = (
        "devices.eebus.service",
        "integrations.cls_eedi",
        "integrations.iec61850",
        "integrations.home_assistant",
    )
    unwanted = {
        "open61850",
        "zeroconf",
        "pymodbus",
        "ocpp",
        "fastapi",
        *(f"steuerbox.{name}" for name in ours),
    }
    assert unwanted.isdisjoint(loaded)
