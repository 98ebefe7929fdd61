"""The simulator must be right, and strict, before it can judge a driver."""

import json

import pytest
from keba_kecontact import create_keba_connection
from keba_kecontact.connection import KebaKeContact

from clscore.address import Address
from clscore.errors import Failure
from clslab.devices.car import Car
from clslab.devices.keba.server import SimulatedKeba
from clslab.devices.keba.state import Nameplate
from clslab.devices.keba.station import KebaStation
from clslab.devices.wallbox import SimulatedWallbox
from tests.support import eventually


def station_after(*script, model="P30"):
    station = KebaStation(Nameplate(model=model), 0)
    station.plug(Car(), 0)
    for second, command in script:
        station.receive(command.encode(), second)
    return station


def report(station, number, second):
    station.advance(second)
    station.take_outgoing()
    station.receive(f"report {number}".encode(), second)
    return json.loads(station.take_outgoing()[0])


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        ([(0, "report 2"), (0.09, "report 3")], "0.1 s are needed"),
        ([(0, "report 2"), (1, "report 3"), (4.9, "report 2")], "5 s are needed"),
        ([(0, "curr 8000"), (1, "ena 1"), (2, "curr 8000")], "5 s are needed"),
        ([(0, "ena 0"), (1.9, "report 2")], "2 s are needed"),
        ([(0, "currtime 0 1"), (1.9, "report 2")], "2 s are needed"),
        ([(0, "report 2\n")], "not a command"),
        ([(0, "curr 6000.5")], "not a command"),
        ([(0, "curr 0")], "out of range"),
        ([(0, "ena 2")], "out of range"),
        ([(0, "failsafe 5 6000 0")], "out of range"),
    ],
)
def test_broken_rules_are_reported(script, expected):
    [violation] = station_after(*script).violations
    assert expected in violation


def test_a_changed_value_is_no_repetition():
    assert station_after((0, "curr 8000"), (0.2, "curr 9000"), (0.4, "curr 8000")).violations == []


@pytest.mark.parametrize("command", ["currtime 8000 1", "report 100"])
def test_a_p20_lacks_the_newer_commands(command):
    assert station_after((0, command)).violations == []
    assert station_after((0, command), model="P20").violations


@pytest.mark.parametrize(
    ("command", "before_ma", "after_ma"),
    [
        ("currtime 8000 1", 8000, 16000),
        ("currtime 0 1", 0, 16000),
        ("curr 8000", 8000, 8000),
        ("ena 0", 0, 0),
    ],
)
def test_unplugging_resets_only_currtime(command, before_ma, after_ma):
    station = station_after((0, command))
    station.advance(5)
    assert station.state.offered_ma == before_ma
    station.unplug(6)
    assert station.state.offered_ma == after_ma


def test_failsafe_ignores_reports_undoes_a_pause_and_needs_both_commands():
    station = station_after((0, "failsafe 10 7000 0"), (1, "ena 0"), (6, "report 2"))
    status = report(station, 2, 11.5)
    assert (status["Enable sys"], status["Max curr"]) == (0, 7000)
    station.receive(b"curr 12000", 12)
    assert station.state.offered_ma == 7000
    station.receive(b"ena 1", 13)
    assert station.state.offered_ma == 12000


@pytest.mark.parametrize(("save", "timeout_s"), [(0, 0), (1, 30)])
def test_a_reboot_keeps_only_what_was_saved(save, timeout_s):
    station = station_after((50, f"failsafe 30 6000 {save}"), (51, "curr 8000"), (52, "ena 0"))
    station.reboot(60)
    status = report(station, 2, 65)
    assert (status["Tmo FS"], status["Curr user"], status["Enable user"]) == (timeout_s, 63000, 1)
    assert (status["Sec"], station.eeprom_writes) == (4, save)


def test_every_report_fits_a_real_datagram():
    station = station_after((1, "report 1"), (2, "report 2"), (3, "report 3"), (4, "report 100"))
    assert 300 < max(map(len, station.take_outgoing())) <= 512


async def test_a_taken_port_is_named(start):
    first = start(SimulatedKeba(Address("127.0.0.1", 0)))
    with pytest.raises(Failure, match=f"cannot listen on {first.address}"):
        SimulatedKeba(first.address)


async def test_an_independent_client_drives_it(start, loopback_net):
    keba: SimulatedWallbox = start(SimulatedKeba(Address(f"{loopback_net}.2", 7090)))
    start(SimulatedKeba(Address(f"{loopback_net}.3", 7090), nameplate=Nameplate("P20", serial="90000002")))
    client = await create_keba_connection(bind_ip=f"{loopback_net}.1", timeout=20)
    try:
        p20 = await client.setup_charging_station(f"{loopback_net}.3", periodic_request=False)
        p30 = await client.setup_charging_station(f"{loopback_net}.2", periodic_request=False)
        assert (p20.device_info.model, p20.device_info.device_id) == ("P20", "90000002")
        assert (p30.device_info.model, p30.device_info.device_id) == ("P30", "90000001")

        await p30.set_failsafe(timeout=120, fallback_value=7)
        await p30.set_current(10.5)
        keba.plug(Car(start_delay_s=0, ramp_a_per_s=1000))
        await eventually(lambda: p30.get_value("Max curr") == 10.5 and p30.get_value("State") == 3)
        await p30.request_data()
        await eventually(lambda: p30.get_value("Session ID") == 1)
        expected = {"Curr user": 10.5, "Curr FS": 7, "Tmo FS": 120, "Plug": 7, "I3": 10.5, "P": 7.245}
        assert {key: p30.get_value(key) for key in expected} == expected
        assert p30.get_value("E total") == pytest.approx(1250, abs=0.1)
        assert keba.violations == []

        # This client keeps no silence after `currtime 0 1`.
        await p30.set_current(0)
        await p30.enable()
        await eventually(lambda: keba.violations)
        assert "after 'currtime 0 1'" in keba.violations[0]
    finally:
        client.close()
        KebaKeContact._instance = None
