"""The running box, with an OCPP station that reads cards and signs for itself."""

import asyncio
import contextlib

from clscore.address import Address
from clscore.records.audit import audit
from clscore.records.container import Entry
from clscore.records.drivers import Driver
from clslab.devices.car import Car
from clslab.devices.ocpp.quirks import Quirks
from clslab.devices.ocpp.station import SimulatedStation
from tests.rigs.box import rig  # noqa: F401
from tests.rigs.ocpp import PASSWORD
from tests.support import eventually, free_port

SIGNED = 'OCMF|{"FV": "1.0",  "GS":"Zähler"}|{"SD":"3045"}\r\n'


async def test_a_card_charges_until_it_is_withdrawn(rig):
    address = Address("127.0.0.1", free_port())
    garage = {"driver": "ocpp", "station_id": "CP1", "password": PASSWORD, "remote_start": False}
    station = SimulatedStation(address, "CP1", PASSWORD, Quirks())
    station.sign = lambda meter_wh: SIGNED
    anna = Driver(id="anna", name="Anna", tags=("04A1B2C3",))

    def sent(series):
        return [each for each in rig.backend.messages("records/signed") if each["series"] == series]

    async with rig.box(ocpp={"listen": str(address)}, chargers={"garage": garage}) as box:
        drivers = box.recording.drivers
        drivers.replace_as_owner([anna])
        running = asyncio.create_task(station.run())
        try:
            await eventually(lambda: box.status().chargers["garage"].online)
            station.plug(Car())
            await eventually(lambda: box.status().chargers["garage"].reason == "no-driver")
            station.show_card("FFFFFFFF")
            await eventually(lambda: station.refused_tags == ["FFFFFFFF"])
            station.show_card("04a1b2c3")
            await eventually(lambda: station.offered_a == 16 and box.recording.metrology.open_chargers)
            drivers.replace_as_owner([anna.model_copy(update={"is_granted": False})])
            await eventually(lambda: station.offered_a == 0)
            station.unplug()
            await eventually(lambda: sent("charge") and sent("wallbox"))
        finally:
            running.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await running
    assert sent("wallbox")[0]["text"] == SIGNED
    (charge,) = audit([Entry(sent("charge")[0]["text"], sent("charge")[0]["key"])]).charges
    assert (charge.is_sound, charge.first.text("ID"), charge.first.text("IL")) == (True, "anna", "HEARSAY")
