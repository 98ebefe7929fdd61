"""What goes beyond the contract: identity, each make's units and quirks, refusals, phases, shared lines."""

import asyncio
import contextlib
import time
import tomllib
from decimal import Decimal

import pytest
import tomli_w

from clscore.address import Address
from clslab.devices.car import Car
from clslab.devices.modbus.makes import MAKES
from clslab.devices.modbus.server import ModbusServer
from steuerbox.devices.modbus.catalogue import BUILT_IN
from steuerbox.model.setpoints import ChargerSetpoint
from tests.rigs.charger_contract import Bench
from tests.rigs.modbus import ANY_PORT, Lab
from tests.support import eventually, free_port

TWINS = {"heidelberg-energy-control", "amperfied-connect"}
SWITCHING = ["alfen-eve", "amperfied-connect", "keba-p30", "keba-p40", "vestel-evc04"]


@pytest.mark.parametrize("make", MAKES)
async def test_a_wrong_map_never_writes(lab, make):
    station = await lab.serve(MAKES[make](ANY_PORT))
    for model in MAKES.keys() - (TWINS if make in TWINS else {make}):
        lab.drivers._charger_at.clear()
        bench = Bench(lab.charger(model, address=station.server.listen, unit=station.unit), station)
        bench.setpoint = ChargerSetpoint(16, 6)
        await bench.until(lambda bench=bench: "`steuerbox device probe`" in (bench.reading.problem or ""))
        assert not bench.reading.online
    assert station.writes == []


async def test_a_station_that_is_swapped_gets_no_more_writes(lab):
    bench = await lab.bench("keba-p40", serial="90000002")
    await bench.charge()
    bench.station.serial = 90_000_777
    bench.station.reboot()
    bench.station.writes = []
    await bench.until(lambda: "has serial 90000777, not 90000002" in (bench.reading.problem or ""))
    await bench.run(30)
    assert (bench.station.writes, bench.reading.online, bench.reading.failsafe_a) == ([], False, 6)


@pytest.mark.parametrize(
    ("make", "address", "words", "energy_wh"),
    [
        ("keba-p30", 5004, [10_550], 1_250_000),
        ("keba-p40", 5004, [10_550], 1_250_000),
        ("heidelberg-energy-control", 261, [105], 1_250_000),
        ("amperfied-connect", 261, [105], 1_250_000),
        ("alfen-eve", 1210, [0x4128, 0xCCCD], 1_250_000),
        ("bender", 1000, [10], 1_250_000),
        ("abb-terra-ac", 0x4100, [0, 10_550], 0),
        ("webasto-next", 5004, [10], 1_250_000),
        ("vestel-evc04", 5004, [10], 1_250_000),
    ],
)
async def test_each_make_has_its_own_units_and_reports_its_fault(lab, make, address, words, energy_wh):
    bench = await lab.bench(make)
    bench.setpoint = ChargerSetpoint(10.55, 6)
    await bench.until(lambda: bench.reading.online and bench.reading.accepted_a)
    assert (address, words) in bench.station.writes
    assert (bench.reading.plugged, bench.reading.meter_wh) == (False, energy_wh)
    bench.station.has_fault = True
    await bench.until(lambda: "reports an error" in (bench.reading.problem or ""))


@pytest.mark.parametrize(
    ("make", "traits", "power_w", "energy_wh"),
    [
        ("keba-p40", {"firmware": 10_200}, 11_040, pytest.approx(Decimal(1_250_000), abs=200)),
        ("bender", {"is_old": True}, 11_040, pytest.approx(Decimal(1_250_000), abs=200)),
        ("keba-p30", {"product": 304_101}, None, None),
    ],
)
async def test_old_firmware_and_a_missing_meter(lab, make, traits, power_w, energy_wh):
    bench = await lab.bench(make, traits=traits)
    await bench.charge()
    await bench.run(15)
    assert (bench.reading.power_w, bench.reading.meter_wh) == (power_w, energy_wh)


@pytest.mark.parametrize("kept", ["energy_wh", "currents_a"])
async def test_a_map_without_power_gets_it_from_what_it_has(fast_time, start, tmp_path, kept):
    device = tomllib.loads((BUILT_IN / "bender.toml").read_text())
    device |= {"meter": {kept: device["meter"][kept]}, "meter_variants": []}
    (tmp_path / "plain.toml").write_text(tomli_w.dumps(device))
    lab = Lab(start, tmp_path)
    station = await lab.serve(MAKES["bender"](ANY_PORT))
    bench = Bench(lab.charger("plain", address=station.server.listen), station)
    await bench.charge()
    await bench.until(lambda: bench.reading.power_w == pytest.approx(11_040, rel=0.05))
    await bench.settle(6)
    limited_at = time.monotonic()
    await bench.run(45)
    assert bench.reading.power_w == pytest.approx(4140, rel=0.05)
    assert kept == "currents_a" or limited_at < bench.reading.measured_at_s < time.monotonic() - 8


@pytest.mark.parametrize("how", ["refused_registers", "ignored_registers"])
@pytest.mark.parametrize(
    ("make", "register", "current_a"),
    [
        ("keba-p30", 5004, 6),
        ("keba-p30", 5014, 0),
        ("abb-terra-ac", 0x4100, 6),
        ("amperfied-connect", 261, 0),
        ("webasto-next", 5004, 6),
    ],
)
async def test_fault_13_a_limit_that_does_not_hold_is_a_visible_fault(lab, how, make, register, current_a):
    bench = await lab.bench(make)
    await bench.charge()
    await bench.run(20)
    getattr(bench.station, how).add(register)
    bench.setpoint = ChargerSetpoint(current_a, 6)
    if (make, how) == ("webasto-next", "ignored_registers"):
        # It cannot show its limit, so only its meter tells.
        await bench.run(60)
        assert (bench.reading.accepted_a, bench.reading.power_w, bench.reading.refused) == (6, 11_040, False)
    else:
        await bench.until(lambda: bench.reading.refused)
        assert bench.reading.problem
        assert bench.reading.accepted_a == 16
    getattr(bench.station, how).clear()
    await bench.settle(current_a)
    await bench.until(lambda: not bench.reading.refused and not bench.reading.problem)


async def test_a_limit_that_keeps_changing_is_still_seen_to_be_ignored(lab):
    bench = await lab.bench("amperfied-connect")
    await bench.charge()
    bench.station.ignored_registers.add(261)
    for tenths in range(20):
        bench.setpoint = ChargerSetpoint(10 - tenths / 10, 6)
        await bench.run(1)
    assert bench.reading.refused


async def test_a_limit_that_keeps_changing_leaves_room_for_release_and_watchdog(lab):
    bench = await lab.bench("keba-p30", traits={"released": False})
    bench.station.plug(Car())
    for tenths in range(60):
        bench.setpoint = ChargerSetpoint(7 + tenths / 10, 6)
        await bench.run(1)
    assert (bench.station.offered_a > 11, bench.reading.failsafe_a, bench.station.violations) == (True, 6, [])


async def test_a_station_that_has_rebooted_is_not_released_before_it_takes_its_limit_again(lab):
    bench = await lab.bench("keba-p30")
    await bench.charge(8)
    bench.station.refused_registers.add(5004)
    bench.station.reboot()
    bench.station.writes = []
    await bench.run(60)
    assert bench.reading.refused
    assert 5014 not in [address for address, _ in bench.station.writes]


async def test_a_p40_that_charges_fast_says_why_it_takes_no_limit(lab):
    bench = await lab.bench("keba-p40", traits={"fast_charging": True})
    await bench.until(lambda: bench.reading.refused)
    assert "KEBA's app" in bench.reading.problem


async def test_a_refused_watchdog_is_a_problem_and_no_failsafe(lab):
    bench = await lab.bench("bender", traits={"refused_registers": {132}})
    await bench.settle(10)
    await bench.run(200)
    assert "refuses its watchdog time" in bench.reading.problem
    assert (bench.reading.failsafe_a, bench.reading.refused) == (None, False)
    assert [address for address, _ in bench.station.writes].count(132) == 3


async def test_alfens_own_safe_current_is_reported_when_it_is_too_high(lab):
    bench = await lab.bench("alfen-eve", traits={"failsafe_a": 10})
    await bench.settle(16)
    await bench.until(lambda: "above failsafe_a = 6" in (bench.reading.problem or ""))
    assert bench.reading.failsafe_a == 10


async def test_the_failsafe_follows_a_grid_limit_but_only_the_configured_one_is_saved(lab):
    bench = await lab.bench("keba-p30")
    await bench.charge()
    await bench.until(lambda: bench.station.saved == (60, 6))
    for failsafe_a in 0, 6, 0:
        await bench.settle(failsafe_a, failsafe_a)
        await bench.until(lambda failsafe_a=failsafe_a: bench.reading.failsafe_a == failsafe_a)
    bench.setpoint = None
    assert await bench.run(100) == {0}
    assert [address for address, _ in bench.station.writes].count(5020) == 1


@pytest.mark.parametrize("make", ["keba-p30", "webasto-next", "heidelberg-energy-control"])
@pytest.mark.parametrize("failsafe_s", [20, 600])
async def test_the_shortest_and_longest_watchdog_are_fed(lab, make, failsafe_s):
    bench = await lab.bench(make, failsafe_s=failsafe_s)
    await bench.charge()
    assert await bench.run(70) == {16}
    assert bench.station.timeout_s == (min(failsafe_s, 65) if make.startswith("heidelberg") else failsafe_s)


@pytest.mark.parametrize("make", SWITCHING)
async def test_phases_are_switched_without_load_and_not_too_often(lab, make):
    bench = await lab.bench(make, phase_switching=True)
    await bench.charge()
    assert (bench.reading.can_switch_phases, bench.reading.phases) == (True, 3)
    bench.setpoint = ChargerSetpoint(10, 6, phases=1)
    await bench.until(lambda: bench.station.offered_a == 0)
    await bench.until(lambda: bench.station.power_w > 0, within_s=90)
    assert bench.station.phases == 1
    await bench.until(lambda: bench.reading.phases == 1 and bench.station.power_w == 2300)
    bench.setpoint = ChargerSetpoint(10, 6, phases=3)
    assert await bench.run(200) == {10}
    await bench.until(lambda: bench.station.power_w == 6900, within_s=200)
    await bench.run(10)
    bench.setpoint = ChargerSetpoint(10, 6, phases=1)
    await bench.run(30)
    assert (bench.station.offered_a, bench.station.phases, bench.station.violations) == (0, 3, [])


async def test_a_station_that_does_not_switch_stays_paused_and_says_so(lab):
    bench = await lab.bench("amperfied-connect", traits={"ignored_registers": {501}}, phase_switching=True)
    await bench.charge()
    await bench.settle(0, phases=1)
    bench.setpoint = ChargerSetpoint(16, 6, phases=1)
    assert await bench.run(60) == {0}
    assert "did not switch" in bench.reading.problem


async def test_old_firmware_cannot_switch(lab):
    bench = await lab.bench("keba-p40", traits={"firmware": 10_201}, phase_switching=True)
    await bench.charge()
    assert (bench.reading.can_switch_phases, "firmware" in bench.reading.problem) == (False, True)


async def test_an_absent_station_shows_why_and_comes_back(lab):
    address = Address("127.0.0.1", free_port())
    bench = Bench(lab.charger("bender", address=address), MAKES["bender"](address))
    for _ in range(2):
        await bench.until(lambda: "connection is refused" in (bench.reading.problem or ""))
        assert (bench.reading.online, bench.reading.power_w) == (False, None)
        serving = asyncio.create_task(bench.station.run())
        await bench.settle(9)
        serving.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await serving


async def test_a_silent_station_delays_no_other(lab):
    silent, working = await lab.bench("bender", name="silent"), await lab.bench("bender")
    silent.station.lose(10**6, 0)
    await working.charge()
    await working.until(lambda: "no answer from unit 255" in (silent.reading.problem or ""))
    began = time.monotonic()
    working.charger.allow(ChargerSetpoint(7, 6))
    while working.station.offered_a != 7:
        await asyncio.sleep(0.01)
    assert time.monotonic() - began < 0.05


async def test_stations_share_a_serial_port_with_an_absent_one(start, tmp_path):
    """In real time, as a pseudo terminal passes its bytes on with a delay."""

    lab, port = Lab(start), tmp_path / "ttyUSB0"
    stations = {unit: MAKES["abb-terra-ac"](ANY_PORT) for unit in (1, 2)}
    stations[2].plug(Car())
    await start(ModbusServer(port, stations)).ready.wait()
    chargers = {
        unit: lab.charger("abb-terra-ac", f"bay-{unit}", serial_port=str(port), unit=unit, baud=115_200)
        for unit in (1, 2, 3)
    }

    def all_is_known():
        for unit, charger in chargers.items():
            charger.allow(ChargerSetpoint(6 + unit, 6))
        return [each.read().accepted_a for each in chargers.values()] == [7, 8, None] and chargers[
            3
        ].read().problem

    assert "no answer from unit 3" in await eventually(all_is_known)
    assert [each.offered_a for each in stations.values()] == [7, 8]
    assert [each.read().plugged for each in chargers.values()] == [False, True, None]
