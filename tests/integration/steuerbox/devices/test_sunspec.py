"""The drivers against pysunspec2's models and against our simulators, which pysunspec2's client reads too."""

import asyncio
from decimal import Decimal

import pytest
from sunspec2.device import Model
from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP

from clslab.devices.device import Wiring
from clslab.devices.household import Household
from clslab.devices.modbus.eastron import Sdm630
from clslab.devices.modbus.sunspec import HomeBattery, PvInverter, SunSpecGridMeter
from steuerbox.devices.modbus.descriptor import ModbusMeterSettings
from steuerbox.devices.sunspec.descriptor import (
    SunSpecBatterySettings,
    SunSpecInverterSettings,
    SunSpecMeterSettings,
)
from steuerbox.devices.sunspec.models import POINTS
from steuerbox.model.setpoints import BatterySetpoint, InverterSetpoint
from tests.rigs.modbus import ANY_PORT, Lab, until
from tests.rigs.sunspec_peer import Peer

TYPES = {"int16": "i16", "uint32": "u32", "acc32": "u32", "uint64": "u64", "float32": "f32"}
RATING = {"ID": 121, "WMax": 800, "WMax_SF": 1}
LIMIT = {"ID": 123, "WMaxLimPct": 1000, "WMaxLimPct_SF": -1, "WMaxLim_Ena": 0, "WMaxLimPct_RvrtTms": 0}
STORAGE = {"ID": 124, "WChaMax": 5000, "WChaMax_SF": 0, "ChaState": 555, "ChaState_SF": -1, "StorCtl_Mod": 0}
STORAGE |= {"InWRte": 100, "OutWRte": 100, "InOutWRte_SF": 0, "InOutWRte_RvrtTms": 0, "ChaGriSet": 0}


async def drive(lab, kind, device, **more):
    settings = {"driver": "sunspec", "address": (await lab.serve(device)).server.listen} | more
    match kind:
        case "inverter":
            driver = lab.drivers.inverter(SunSpecInverterSettings(peak_w=9000, **settings))
        case "battery":
            ratings = {"capacity_wh": 10_000, "max_charge_w": 5000, "max_discharge_w": 5000}
            driver = lab.drivers.battery(SunSpecBatterySettings(**ratings, **settings))
        case _:
            kind = ModbusMeterSettings if "model" in more else SunSpecMeterSettings
            driver = lab.drivers.meter(kind(**settings))
    lab.start(driver)
    await until(lambda: driver.read().online or driver.read().problem, driver)
    return driver


def house(power_w=1000):
    return Wiring(devices={"house": Household(power_w)})


@pytest.mark.parametrize("number", POINTS)
def test_every_point_is_where_pysunspec2_has_it(number):
    theirs = Model(number).points
    for name, point in POINTS[number].items():
        definition = theirs[name].pdef
        scale_at = theirs[definition["sf"]].offset if "sf" in definition else None
        kind = TYPES.get(definition["type"], "u16")
        assert point == (theirs[name].offset, kind, scale_at, definition["type"] == "acc32"), name


@pytest.mark.parametrize(
    ("model", "base"),
    [
        ({"ID": 103, "W": 432, "W_SF": 1, "WH": 77, "WH_SF": 3}, 40_000),
        ({"ID": 113, "W": 4320.0, "WH": 77_000.0}, 0),
        ({"ID": 701, "W": 432, "W_SF": 1, "TotWhInj": 77, "TotWh_SF": 3}, 50_000),
    ],
)
async def test_an_inverter_is_read_wherever_its_chain_begins(lab, model, base):
    reading = (await drive(lab, "inverter", Peer(RATING, model, base=base))).read()
    assert (reading.produced_w, reading.produced_wh, reading.max_w, reading.can_limit) == (
        4320,
        77_000,
        8000,
        False,
    )


@pytest.mark.parametrize(("state", "produced_w"), [(4, None), (2, 0)])
async def test_a_missing_value_is_unknown_unless_the_inverter_sleeps(lab, state, produced_w):
    reading = (await drive(lab, "inverter", Peer({"ID": 103, "WH": 0, "WH_SF": 0, "St": state}))).read()
    assert (reading.online, reading.produced_w, reading.produced_wh) == (True, produced_w, None)


async def test_a_limit_through_model_123_and_704(lab):
    newer = {"ID": 704, "WMaxLimPctEna": 0, "WMaxLimPct": 100, "WMaxLimPct_SF": 0}
    newer |= {"WMaxLimPctEnaRvrt": 1, "WMaxLimPctRvrtTms": 0}
    for control, accepted_w, shown in (
        (LIMIT, 2992, {"WMaxLimPct": 374, "WMaxLim_Ena": 1, "WMaxLimPct_RvrtTms": 120}),
        (
            newer,
            2960,
            {"WMaxLimPct": 37, "WMaxLimPctEna": 1, "WMaxLimPctEnaRvrt": 0, "WMaxLimPctRvrtTms": 120},
        ),
    ):
        peer = Peer({"ID": 103}, RATING, control)
        inverter = await drive(lab, "inverter", peer)
        await until(lambda: True, inverter, InverterSetpoint(2999))
        assert inverter.read().accepted_limit_w == accepted_w
        assert {name: peer.models[control["ID"]].points[name].value for name in shown} == shown


async def test_fault_13_an_inverter_that_ignores_its_limit(lab):
    peer = Peer({"ID": 103}, RATING, LIMIT)
    peer.takes_writes = False
    inverter = await drive(lab, "inverter", peer)
    await until(lambda: inverter.read().refused, inverter, InverterSetpoint(0))
    assert (inverter.read().accepted_limit_w, "ignores" in inverter.read().problem) == (None, True)
    peer.takes_writes = True
    await until(lambda: not inverter.read().refused, inverter, InverterSetpoint(0))
    assert inverter.read().accepted_limit_w == 0


async def test_a_hybrid_inverter_is_split_into_pv_and_battery(lab):
    inputs = [{"IDStr": name, "DCW": w} for name, w in (("MPPT 1", 400), ("StCha 3", 150), ("StDisCha 4", 0))]
    models = {"ID": 103, "W": 2500, "W_SF": 0}, {"ID": 160, "DCW_SF": 1, "N": 3, "module": inputs}, STORAGE
    inverter, battery = (
        await drive(lab, "inverter", Peer(*models)),
        await drive(lab, "battery", Peer(*models)),
    )
    assert (inverter.read().produced_w, battery.read().power_w, battery.read().soc_percent) == (
        4000,
        1500,
        55.5,
    )


async def test_a_forced_charge_as_pysunspec2_reads_it(lab):
    peer = Peer({"ID": 103, "W": -700, "W_SF": 0}, STORAGE)
    battery, model = await drive(lab, "battery", peer), peer.models[124]
    await until(lambda: battery.read().accepted.min_w, battery, BatterySetpoint(2020, 2020))
    assert [model.points[name].value for name in ("StorCtl_Mod", "OutWRte", "InWRte", "ChaGriSet")] == [
        3,
        -40,
        40,
        1,
    ]
    assert (battery.read().power_w, battery.read().accepted) == (700, BatterySetpoint(2000, 2000))
    await until(lambda: battery.read().accepted == BatterySetpoint(), battery, BatterySetpoint())
    assert model.ChaGriSet.value == 0


@pytest.mark.parametrize(("sign", "is_reversed"), [(1, False), (-1, True)])
async def test_a_meter_gives_each_current_its_direction(lab, sign, is_reversed):
    watts = {"W": 460 * sign, "WphA": 2300 * sign, "WphB": -1150 * sign, "WphC": -690 * sign}
    whole = {"ID": 203, "AphA": 100, "AphB": 50, "AphC": 30, "A_SF": -1, "W_SF": 0, "TotWh_SF": 0}
    for model in whole, {"ID": 213, "AphA": 10.0, "AphB": 5.0, "AphC": 3.0}:
        peer = Peer(model | watts | {"TotWhImp": 900, "TotWhExp": 40})
        reading = (await drive(lab, "meter", peer, reversed=is_reversed)).read()
        assert (reading.power_w, reading.currents_a) == (460, (10, -5, -3))
        assert (reading.import_wh, reading.export_wh) == (900, 40)


async def test_the_wrong_kind_of_device_is_named(lab):
    assert (
        "is no battery: its SunSpec models are 1, 103"
        in (await drive(lab, "battery", Peer({"ID": 103}))).read().problem
    )
    assert "has no SunSpec registers" in (await drive(lab, "meter", Sdm630(ANY_PORT, house()))).read().problem


async def test_pysunspec2s_client_reads_and_limits_the_simulators(start):
    lab, wiring = Lab(start), house()
    pv = wiring.devices["pv"] = await lab.serve(PvInverter(ANY_PORT, 10_000))
    pv.set_power(7000)
    battery = await lab.serve(HomeBattery(ANY_PORT, wiring, 10_000, 5000))
    meter = await lab.serve(SunSpecGridMeter(ANY_PORT, wiring))

    def scan(simulator):
        client = SunSpecModbusClientDeviceTCP(1, "127.0.0.1", simulator.server.listen.port, timeout=20)
        client.scan()
        return {number: models[0] for number, models in client.models.items()}

    def use():
        inverter = scan(pv)
        inverter[123].WMaxLimPct.cvalue, inverter[123].WMaxLim_Ena.value = 30, 1
        inverter[123].write()
        storage = scan(battery)
        return (
            inverter[103].W.cvalue,
            scan(meter)[203].W.cvalue,
            storage[124].WChaMax.cvalue,
            storage[802].WHRtg.cvalue,
        )

    assert await asyncio.to_thread(use) == (7000, -2000, 5000, 10_000)


async def test_a_limit_lasts_while_the_box_lives_and_returns_after_a_reboot(lab):
    pv, limit = PvInverter(ANY_PORT, 10_000), InverterSetpoint(3000)
    pv.set_power(7000)
    inverter = await drive(lab, "inverter", pv, failsafe_s=30)
    await until(lambda: inverter.read().produced_w == 3000, inverter, limit)
    for _ in range(70):
        await until(lambda: pv.limit_w == 3000, inverter, limit, within_s=0)
    pv.reboot()
    await until(lambda: pv.limit_w == 3000, inverter, limit, within_s=20)
    await until(lambda: pv.limit_w is None, within_s=42)
    await until(lambda: pv.limit_w == 3000, inverter, limit)
    await until(lambda: pv.limit_w is None, inverter, InverterSetpoint(), within_s=2)


@pytest.mark.parametrize(
    ("setpoint", "stored_wh", "power_w"),
    [
        (BatterySetpoint(), 5000, -1000),
        (BatterySetpoint(min_w=0), 5000, 0),
        (BatterySetpoint(min_w=3000), 5000, 3000),
        (BatterySetpoint(min_w=3000, max_w=500), 5000, 500),
        (BatterySetpoint(max_w=-4000), 5000, -4000),
        (BatterySetpoint(max_w=-4000), 900, -1000),
    ],
)
async def test_a_battery_keeps_its_bounds_until_the_box_goes_silent(lab, setpoint, stored_wh, power_w):
    simulated = HomeBattery(ANY_PORT, house(), 10_000, 5000)
    simulated.stored_wh = stored_wh
    battery = await drive(lab, "battery", simulated, failsafe_s=30)
    for _ in range(40):
        await until(lambda: True, battery, setpoint)
    assert (battery.read().power_w, battery.read().problem) == (power_w, None)
    await until(lambda: simulated.power_w == -1000, within_s=45)


@pytest.mark.parametrize(("is_reversed", "sign"), [(False, 1), (True, -1)])
async def test_an_sdm630_behind_a_gateway_sums_the_site_and_goes_offline(lab, is_reversed, sign):
    wiring = house(4600)
    pv = wiring.devices["pv"] = PvInverter(ANY_PORT, 10_000)
    pv.set_power(4830)
    simulated = Sdm630(ANY_PORT, wiring, rtu=True)
    meter = await drive(
        lab, "meter", simulated, driver="modbus", model="eastron-sdm630", framing="rtu", reversed=is_reversed
    )
    reading = meter.read()
    assert (reading.power_w, reading.currents_a) == (-230 * sign, (3 * sign, -1 * sign, -3 * sign))
    assert (reading.import_wh, reading.export_wh)[::sign] == (Decimal(4_200_000), Decimal(1_700_000))
    simulated.lose(10**6, 0)
    await until(lambda: "no answer" in (meter.read().problem or ""), meter, within_s=6)
    assert meter.read().power_w is None
    simulated.lose(0, 0)
    await until(lambda: meter.read().online, meter, within_s=12)
