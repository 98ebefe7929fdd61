"""A central system on a free port, with a simulated station or a bare WebSocket as its peer."""

import asyncio
import base64
import contextlib
import itertools
import json

from websockets.asyncio.client import connect

from clscore.address import Address
from clslab.devices.ocpp.quirks import Quirks
from clslab.devices.ocpp.station import SimulatedStation
from steuerbox.devices.ocpp.central import CentralSystem
from steuerbox.devices.ocpp.descriptor import OcppChargerSettings, OcppServerSettings
from steuerbox.devices.ocpp.station import Hooks
from tests.rigs.charger_contract import Bench
from tests.support import free_port

PASSWORD = "0123456789abcdef"


class OcppRig:
    def __init__(self, start, **settings):
        self.address = Address("127.0.0.1", free_port())
        self.authorize, self.signed = lambda charger, tag: True, lambda charger, record: None
        self.stored, self._start, self._settings = {}, start, settings
        self._start_box()

    async def restart_box(self, bench):
        self._running.cancel()
        await asyncio.wait([self._running])
        self._start_box()
        bench.charger = self.charger

    def _start_box(self):
        hooks = Hooks(lambda *it: self.authorize(*it), lambda *it: self.signed(*it), self.stored.__setitem__)
        self.central = CentralSystem(OcppServerSettings(listen=self.address), hooks, lambda: None)
        self.charger = self.add("garage", **self._settings)
        self._start(self)

    async def run(self):
        self._running = asyncio.current_task()
        await self.central.run()

    def add(self, name, **settings):
        usual = {"driver": "ocpp", "station_id": "CP1", "password": PASSWORD, "failsafe_s": 60}
        return self.central.charger(name, OcppChargerSettings(**usual | settings), self.stored.get(name))

    def bench(self, **quirks):
        return Bench(
            self.charger, self._start(SimulatedStation(self.address, "CP1", PASSWORD, Quirks(**quirks)))
        )

    @contextlib.asynccontextmanager
    async def peer(self, station_id="CP1", password=None, protocol="ocpp1.6"):
        login = station_id.encode() + b":" + (PASSWORD.encode() if password is None else password)
        headers = {"Authorization": f"Basic {base64.b64encode(login).decode()}"}
        url = f"ws://{self.address}/{station_id}"
        async with connect(
            url, subprotocols=[protocol], additional_headers=headers, proxy=None
        ) as connection:
            yield Peer(connection)


class Peer:
    def __init__(self, connection):
        self.connection = connection
        self._ids = map(str, itertools.count())

    async def call(self, action, **payload):
        """The result, or the error's code. The box's own calls are answered as not supported."""
        await self.connection.send(json.dumps([2, next(self._ids), action, payload]))
        while (frame := json.loads(await self.connection.recv()))[0] == 2:
            await self.connection.send(json.dumps([4, frame[1], "NotSupported", "", {}]))
        return frame[2]

    async def sample(self, *values, at="2026-01-05T12:00:00Z", connector=1, **more):
        meter_value = [{"timestamp": at, "sampledValue": values}]
        return await self.call("MeterValues", connectorId=connector, meterValue=meter_value, **more)
