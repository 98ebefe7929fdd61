"""A wallbox that connects to a central system, and charges only inside a transaction."""

import asyncio
import base64
import contextlib
import time
from collections import deque
from collections.abc import Callable

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import WebSocketException
from websockets.typing import Subprotocol

from clscore.address import Address
from clslab.devices.car import VOLTS, Car
from clslab.devices.ocpp.link import Link
from clslab.devices.ocpp.profiles import HIGHEST_LEVEL, Payload
from clslab.devices.ocpp.quirks import Quirks
from clslab.devices.ocpp.socket import Socket

_TICK_S = 0.5
_RECONNECT_S = 2.0
_SAFE_MEASURANDS = {
    "Energy.Active.Import.Register",
    "Power.Active.Import",
    "Current.Import",
    "Current.Offered",
    "Voltage",
}


class SimulatedStation:
    def __init__(
        self, central: Address, station_id: str, password: str | None, quirks: Quirks | None = None
    ) -> None:
        self.quirks = quirks or Quirks()
        self.socket = Socket(self.quirks)
        self.violations: list[str] = []
        self.link = Link(self._answer, self.violations)
        self.sign: Callable[[float], str] | None = None
        """Makes the signed value that ends a transaction, from the meter's watt-hours."""
        self.refused_tags: list[str] = []
        self._url = f"ws://{central}/ocpp/{station_id}"
        login = base64.b64encode(f"{station_id}:{password}".encode()).decode()
        self._headers = {"Authorization": f"Basic {login}"} if password else {}
        self._configuration = {
            "ChargeProfileMaxStackLevel": str(HIGHEST_LEVEL),
            "ChargingScheduleAllowedChargingRateUnit": "W" if self.quirks.watts_only else "Current,Power",
            "ConnectorSwitch3to1PhaseSupported": str(self.quirks.switches_phases),
            "MeterValueSampleInterval": str(self.quirks.fixed_sample_s or 60),
            "MeterValuesSampledData": "Energy.Active.Import.Register",
            "NumberOfConnectors": "1",
        }
        self._stops: deque[Payload] = deque()
        """Kept until they are answered, even over a power cut."""
        self._triggered: set[str] = set()
        self._tag: str | None = None
        self._must_boot = self.quirks.sends_boot
        self._told_status: str | None = None
        self._sampled_s = time.monotonic()
        self._connection: ClientConnection | None = None

    @property
    def plugged(self) -> bool:
        return self.socket.car is not None

    @property
    def offered_a(self) -> float:
        return self.socket.limit[0]

    @property
    def currents_a(self) -> tuple[float, float, float]:
        return self.socket.advance()

    @property
    def power_w(self) -> float:
        return sum(self.currents_a) * VOLTS

    def plug(self, car: Car) -> None:
        self.unplug()
        self.socket.plug(car)

    def unplug(self) -> None:
        self.socket.plug(None)
        self._stop("EVDisconnected")

    def show_card(self, tag: str) -> None:
        self._tag = tag

    def reboot(self) -> None:
        self._stop("PowerLoss")
        self.socket.profiles.installed.clear()
        self._must_boot, self._told_status = self.quirks.sends_boot, None
        if self._connection:
            self._connection.transport.abort()

    def lose(self, requests: int, replies: int) -> None:
        self.link.requests_to_lose, self.link.replies_to_lose = requests, replies

    def duplicate(self, replies: int) -> None:
        self.link.replies_to_double = replies

    async def run(self) -> None:
        while True:
            with contextlib.suppress(OSError, WebSocketException):
                await self._connect()
            self.socket.advance()
            await asyncio.sleep(_RECONNECT_S)

    async def _connect(self) -> None:
        protocols = [Subprotocol("ocpp1.6")]
        async with connect(
            self._url, subprotocols=protocols, additional_headers=self._headers, proxy=None
        ) as connection:
            self._connection = connection
            tasks = [asyncio.create_task(each(connection)) for each in (self.link.listen, self._speak)]
            try:
                await asyncio.gather(*tasks)
            finally:
                for task in tasks:
                    task.cancel()

    async def _speak(self, connection: ClientConnection) -> None:
        socket, call = self.socket, self.link.call
        while True:
            triggered, self._triggered = self._triggered, set()
            if self._must_boot or "BootNotification" in triggered:
                await call(
                    connection, "BootNotification", {"chargePointVendor": "Lab", "chargePointModel": "1"}
                )
                self._must_boot = False
            if self._stops and await call(connection, "StopTransaction", self._stops[0]) is not None:
                self._stops.popleft()
            if self._tag and self.plugged and socket.transaction is None:
                await self._start(connection, self._tag)
            socket.advance()
            if (status := socket.status) != self._told_status or "StatusNotification" in triggered:
                self._told_status = status
                await call(
                    connection,
                    "StatusNotification",
                    {"connectorId": 1, "errorCode": "NoError", "status": status},
                )
            interval_s = int(self._configuration["MeterValueSampleInterval"])
            is_due = socket.transaction is not None and time.monotonic() >= self._sampled_s + interval_s
            if is_due or "MeterValues" in triggered:
                self._sampled_s = time.monotonic()
                sample = socket.sample(self._configuration["MeterValuesSampledData"].split(","))
                named = {} if socket.transaction is None else {"transactionId": socket.transaction}
                await call(connection, "MeterValues", {"connectorId": 1, "meterValue": [sample], **named})
            await asyncio.sleep(_TICK_S)

    async def _start(self, connection: ClientConnection, tag: str) -> None:
        socket, self._tag = self.socket, None
        answer = await self.link.call(connection, "Authorize", {"idTag": tag})
        if answer and answer["idTagInfo"]["status"] == "Accepted":
            start = {
                "connectorId": 1,
                "idTag": tag,
                "meterStart": int(socket.meter_wh),
                "timestamp": socket.timestamp,
            }
            answer = await self.link.call(connection, "StartTransaction", start)
        if answer and answer["idTagInfo"]["status"] == "Accepted":
            socket.transaction, socket.started_s = answer["transactionId"], socket.now_s
        else:
            self.refused_tags.append(tag)

    def _stop(self, reason: str) -> None:
        socket, self._tag = self.socket, None
        if socket.transaction is None:
            return
        stop: Payload = {
            "transactionId": socket.transaction,
            "meterStop": int(socket.meter_wh),
            "reason": reason,
        }
        if self.sign:
            signed = {
                "value": self.sign(socket.meter_wh),
                "format": "SignedData",
                "context": "Transaction.End",
            }
            stop["transactionData"] = [{"timestamp": socket.timestamp, "sampledValue": [signed]}]
        self._stops.append(stop | {"timestamp": socket.timestamp})
        socket.end_transaction()

    def _answer(self, action: str, request: Payload) -> Payload | None:
        socket = self.socket
        match action:
            case "GetConfiguration":
                keys = [{"key": key, "readonly": False, "value": v} for key, v in self._configuration.items()]
                return {"configurationKey": keys}
            case "ChangeConfiguration":
                return {"status": self._configure(request["key"], request["value"])}
            case "ClearChargingProfile":
                return {"status": "Accepted" if socket.profiles.clear(request) else "Unknown"}
            case "SetChargingProfile":
                profile = request["csChargingProfiles"]
                is_accepted = request["connectorId"] <= 1 and socket.profiles.install(
                    profile, socket.transaction
                )
                socket.advance()
            case "TriggerMessage":
                self._triggered.add(request["requestedMessage"])
                is_accepted = True
            case "RemoteStartTransaction":
                if is_accepted := socket.transaction is None:
                    self._tag = request["idTag"]
            case _:
                return None
        return {"status": "Accepted" if is_accepted else "Rejected"}

    def _configure(self, key: str, value: str) -> str:
        if key not in self._configuration:
            return "NotSupported"
        if key == "MeterValueSampleInterval" and (self.quirks.fixed_sample_s or not value.isdecimal()):
            return "Rejected"
        if key == "MeterValuesSampledData" and (unsafe := set(value.split(",")) - _SAFE_MEASURANDS):
            self.violations.append(f"the measurand {min(unsafe)} makes some stations reboot for ever")
        self._configuration[key] = value
        return "Accepted"
