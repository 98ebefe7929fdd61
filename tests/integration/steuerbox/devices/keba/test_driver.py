"""Driver and simulator on real sockets, in real time."""

import asyncio
import socket

import pytest

from clscore.address import Address
from clslab.devices.car import Car
from clslab.devices.keba.server import SimulatedKeba
from clslab.devices.keba.state import Nameplate
from steuerbox.devices.keba.driver import KebaCharger
from steuerbox.devices.keba.socket import KebaSocket
from steuerbox.model.setpoints import ChargerSetpoint
from tests.rigs.charger_contract import Bench
from tests.rigs.keba import keba_settings
from tests.support import eventually, free_port

ANY_PORT = Address("127.0.0.1", 0)


@pytest.fixture
def drive(start):
    def drive(address, shared, on_change=lambda: None, **more):
        return start(KebaCharger(keba_settings(address, **more), shared, on_change))

    return drive


async def hold(charger, current_a, until):
    """Repeats the setpoint, as the cycle does."""
    await eventually(lambda: charger.allow(ChargerSetpoint(current_a, 6)) or until())


async def test_a_station_follows_the_traffic_light(start, drive):
    keba = start(SimulatedKeba(ANY_PORT, reply_port=None))
    announced = []
    charger = drive(keba.address, start(KebaSocket(ANY_PORT)), lambda: announced.append(charger.read()))
    await eventually(lambda: announced and announced[-1].online)
    keba.plug(Car(start_delay_s=0, ramp_a_per_s=1000))
    await eventually(lambda: announced[-1].plugged)
    await hold(charger, 16, lambda: keba.station.eeprom_writes)
    await hold(charger, 0, lambda: keba.offered_a == 0)
    await hold(charger, 6.08, lambda: announced[-1].accepted_a == 6.08 and announced[-1].failsafe_a == 6)
    await hold(charger, 6.08, lambda: charger.read().power_w == pytest.approx(4195.2))
    assert (keba.offered_a, keba.violations) == (6.08, [])


async def test_a_run_hands_its_last_commands_to_the_next(fast_time, start):
    keba, shared = start(SimulatedKeba(ANY_PORT, reply_port=None)), start(KebaSocket(ANY_PORT))
    stored = [None]
    for _ in range(2):
        charger = KebaCharger(keba_settings(keba.address), shared, lambda: None, stored[-1], stored.append)
        running = asyncio.create_task(charger.run())
        await Bench(charger, keba).settle(8)
        running.cancel()
        await asyncio.wait([running])
    assert ([each.is_complete for each in stored[1:]], keba.violations) == ([False, True, False, True], [])


async def test_fault_9_two_stations_share_port_7090(start, drive, loopback_net):
    shared = start(KebaSocket(Address(f"{loopback_net}.1", 7090)))
    kebas, chargers = [], []
    for last, model in (2, "P30"), (3, "P20"):
        nameplate = Nameplate(model, serial=f"9000000{last}", hardware_max_a=8 * last)
        kebas.append(start(SimulatedKeba(Address(f"{loopback_net}.{last}", 7090), nameplate=nameplate)))
        chargers.append(drive(f"{loopback_net}.{last}", shared, serial=nameplate.serial))
    await hold(chargers[0], 7, lambda: chargers[0].read().accepted_a == 7)
    await hold(chargers[1], 9, lambda: kebas[1].offered_a == 9 and chargers[1].read().online)
    kebas[1].plug(Car())
    await eventually(lambda: chargers[1].read().plugged)
    assert [(each.read().plugged, each.read().hardware_max_a) for each in chargers] == [
        (False, 16),
        (True, 24),
    ]
    assert [(each.offered_a, each.violations) for each in kebas] == [(7, []), (9, [])]


async def test_fault_9_a_taken_port_is_named_and_tried_again(start, drive):
    keba = start(SimulatedKeba(ANY_PORT, reply_port=None))
    changes = []
    with socket.socket(type=socket.SOCK_DGRAM) as other_program:
        other_program.bind(("127.0.0.1", 0))
        listen = Address(*other_program.getsockname())
        charger = drive(keba.address, start(KebaSocket(listen)), lambda: changes.append(charger.read()))
        await eventually(lambda: changes)
        assert f"{listen}: another program holds that port" in changes[0].problem
    await eventually(lambda: changes[-1].online)
    assert charger.read().problem is None


async def test_fault_9_strangers_and_rubbish_are_logged_and_dropped(start, drive, caplog):
    listen = Address("127.0.0.1", free_port())
    keba = start(SimulatedKeba(ANY_PORT, reply_port=None))
    charger = drive(keba.address, start(KebaSocket(listen)))
    await eventually(lambda: charger.read().online)
    caplog.set_level("DEBUG", "steuerbox.devices.keba.socket")
    with socket.socket(type=socket.SOCK_DGRAM) as stranger:
        stranger.bind(("127.0.0.1", 0))
        stranger.sendto(b'{"Plug": 7}', (listen.host, listen.port))
    for datagram in b"rubbish\nsecond line", b" " * 5000:
        keba._socket.sendto(datagram, (listen.host, listen.port))

    def drops():
        return [record for record in caplog.records if record.message.startswith("dropped")]

    await eventually(lambda: len(drops()) == 3)
    for record, cause in zip(drops(), ["no configured station", "neither JSON", "longer than"], strict=True):
        assert cause in record.message
        assert "\n" not in record.message
    assert [record.levelname for record in drops()] == ["WARNING", "DEBUG", "DEBUG"]
    assert (charger.read().online, charger.read().plugged) == (True, False)


async def test_addresses_that_cannot_work_are_named(start, drive):
    keba = start(SimulatedKeba(ANY_PORT, reply_port=None))
    shared = start(KebaSocket(ANY_PORT))
    first = drive(keba.address, shared)
    causes = {keba.address: "also has the address", "localhost": "not an IP address", "[::1]": "cannot send"}
    chargers = {cause: drive(address, shared) for address, cause in causes.items()}
    await eventually(lambda: first.read().online)
    for cause, charger in chargers.items():
        assert cause in charger.read().problem
