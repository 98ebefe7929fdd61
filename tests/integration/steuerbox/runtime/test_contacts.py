"""Relays, input contacts and an OCPP station on a running box."""

from clscore.address import Address
from clscore.records.drivers import Driver
from clslab.devices.car import Car
from clslab.devices.ocpp.station import SimulatedStation
from clslab.devices.relay_module import RelayModule
from tests.rigs.box import (
    powered,
    rig,  # noqa: F401
)
from tests.support import eventually, free_port


async def test_another_boxs_contact_limits_the_site_until_its_input_is_removed(rig):
    address = Address("127.0.0.1", free_port())
    relays = {
        "boards": {"b": {"driver": "modbus", "address": address, "relays": {"W4": 0}, "inputs": {"E": 0}}},
        "outputs": {"dimming": {"role": "grid", "contacts": ["W4"], "hold_s": 0}},
        "inputs": {"operator": {"role": "grid", "contacts": ["E"]}},
    }
    async with rig.box(relays=relays) as box:
        await eventually(lambda: box.status().grid.limit_w == 4200)
        async with powered(RelayModule(address, ["W4"])) as module:
            await eventually(lambda: box.status().grid.limit_w is None and not module.contacts["W4"])
            module.inputs[0] = True
            await eventually(lambda: box.status().grid.limit_w == 4200 and module.contacts["W4"])
    async with rig.box() as box:
        await eventually(lambda: box.status().grid.limit_w is None)


async def test_an_ocpp_station_obeys_the_light_and_its_card_outlasts_a_restart(rig, monkeypatch):
    monkeypatch.setattr("clslab.devices.ocpp.station._RECONNECT_S", 0.1)
    monkeypatch.setattr("clslab.devices.ocpp.station._TICK_S", 0.05)
    monkeypatch.setattr("steuerbox.devices.ocpp.session._WAIT_FOR_BOOT_S", 0.1)
    address = Address("127.0.0.1", free_port())
    charger = {"driver": "ocpp", "station_id": "CP1", "password": "12345678", "remote_start": False}
    sections = {"ocpp": {"listen": address}, "chargers": {"garage": charger}}
    async with powered(SimulatedStation(address, "CP1", "12345678")) as station:
        async with rig.box(**sections) as box:
            box.recording.drivers.replace_as_owner([Driver(id="anna", name="Anna", tags=("04A1",))])
            station.plug(Car())
            station.show_card("04A1")
            await eventually(lambda: box.controller.snapshot.chargers["garage"].rfid_tag == "04A1")
        async with rig.box(**sections) as box:
            await eventually(lambda: box.controller.snapshot.chargers["garage"].rfid_tag == "04A1")
            rig.backend.send("grid/state", b"yellow")
            await eventually(lambda: station.offered_a == 6)
            rig.backend.send("grid/state", b"red")
            await eventually(lambda: station.offered_a == 0)
    assert station.violations == []
