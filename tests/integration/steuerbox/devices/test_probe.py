import asyncio
import json
import tomllib

import pytest

from clscore.address import Address
from clslab.devices.car import Car
from clslab.devices.device import Wiring
from clslab.devices.household import Household
from clslab.devices.keba.server import SimulatedKeba
from clslab.devices.keba.state import Nameplate
from clslab.devices.modbus.eastron import Sdm630
from clslab.devices.modbus.makes import MAKES
from clslab.devices.modbus.server import ModbusServer
from clslab.devices.modbus.sunspec import HomeBattery, PvInverter, SunSpecGridMeter
from clslab.hardware.kinds import SmlHardware
from steuerbox.config.device_sections import DeviceSections
from steuerbox.devices.search import probe
from tests.rigs.modbus import ANY_PORT, Lab
from tests.support import free_port, run_command

HOUSE = Wiring(devices={"house": Household(1000)})


@pytest.fixture
async def lab(lab, monkeypatch):
    """A name is looked up in a thread, which the fast clock would not wait for."""

    async def as_given(host, port, *, type, **_):
        return [(2, type, 0, "", (host, port))]

    monkeypatch.setattr(asyncio.get_running_loop(), "getaddrinfo", as_given)
    return lab


def config_of(result):
    return DeviceSections.model_validate(tomllib.loads(result.as_toml()))


@pytest.mark.parametrize("make", MAKES)
async def test_each_wallbox_is_told_from_the_others_without_a_write(lab, make):
    station = await lab.serve(MAKES[make](ANY_PORT, rtu=make.startswith("heidelberg")))
    station.plug(Car())
    result = await probe(str(station.server.listen))
    settings = config_of(result).chargers["wallbox"]
    assert (len(result.findings), result.findings[0].values["plugged"], station.writes) == (1, True, [])
    assert (settings.model, settings.unit, settings.address) == (make, station.unit, station.server.listen)
    assert settings.framing == ("rtu" if make.startswith("heidelberg") else "tcp")


async def test_a_make_is_found_on_another_usual_unit_or_the_given_one(lab):
    for unit, given in (1, None), (17, 17):
        server = lab.start(ModbusServer(ANY_PORT, {unit: MAKES["bender"](ANY_PORT)}))
        await server.ready.wait()
        settings = config_of(await probe(str(server.listen), unit=given)).chargers["wallbox"]
        assert (settings.model, settings.unit) == ("bender", unit)


async def test_all_sunspec_units_at_one_address(lab):
    units = {
        1: PvInverter(ANY_PORT, 9800),
        126: HomeBattery(ANY_PORT, HOUSE, 12_000, 4000),
        200: SunSpecGridMeter(ANY_PORT, HOUSE),
    }
    server = lab.start(ModbusServer(ANY_PORT, units))
    await server.ready.wait()
    config = config_of(await probe(str(server.listen)))
    battery = config.batteries["battery"]
    assert (config.inverters["pv"].peak_w, config.meter.unit) == (9800, 200)
    assert (battery.unit, battery.capacity_wh, battery.max_charge_w) == (126, 12_000, 4000)


@pytest.mark.parametrize("udp_enabled", [True, False])
async def test_a_keba_on_udp(lab, udp_enabled):
    keba = lab.start(SimulatedKeba(ANY_PORT, None, Nameplate(hardware_max_a=10, udp_enabled=udp_enabled)))
    result = await probe(str(keba.address))
    settings = config_of(result).chargers["wallbox"]
    assert (settings.serial, settings.max_a) == ("90000001", 10 if udp_enabled else 16)
    assert ("DSW1.3" in result.as_toml()) != udp_enabled
    assert ({text.split()[0] for _, text in keba.commands}, keba.violations) == ({"report"}, [])


async def test_a_utility_meter_behind_a_bridge(lab):
    address = Address("127.0.0.1", free_port())
    lab.start(SmlHardware(kind="sml", listen=address).build(HOUSE))
    await asyncio.sleep(1)
    result = await probe(str(address))
    assert (config_of(result).meter.driver, result.findings[0].values["power_w"]) == ("sml", 1000)


async def test_an_unknown_device_is_told_from_a_silent_one(lab):
    meter = await lab.serve(Sdm630(ANY_PORT, HOUSE))
    meter.fetch = lambda function, address, count: [0] * count
    assert "answers, but fits no register map" in (await probe(str(meter.server.listen))).causes[0]
    meter.lose(10**6, 0)
    assert "no unit answers" in (await probe(str(meter.server.listen))).causes[0]


async def test_the_command_on_a_serial_port(start, tmp_path):
    await Lab(start).serve(Sdm630(tmp_path / "tty", HOUSE))
    done = await asyncio.to_thread(
        run_command, "steuerbox", "device", "probe", tmp_path / "tty", "--unit", 1, "--json"
    )
    (device,) = json.loads(done.stdout)["devices"]
    assert (done.returncode, device["product"], device["values"]["power_w"]) == (0, "Eastron SDM630", 1000)
    assert tomllib.loads(device["config"])["meter"]["serial_port"] == str(tmp_path / "tty")


def test_the_command_says_why_nothing_answers(tmp_path):
    absent = run_command("steuerbox", "device", "probe", tmp_path / "tty")
    assert (absent.returncode, absent.stdout, "there is no such port" in absent.stderr) == (1, "", True)
    wrong = run_command("steuerbox", "device", "probe", "127.0.0.1:70000")
    assert (wrong.returncode, "must be HOST:PORT" in wrong.stderr) == (2, True)
