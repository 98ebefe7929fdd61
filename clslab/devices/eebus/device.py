"""The simulated EEBUS device on the network: a heat pump, or with a negative power an inverter."""

import asyncio
import contextlib
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from websockets.asyncio.client import connect
from websockets.asyncio.connection import Connection
from websockets.asyncio.server import serve
from websockets.exceptions import WebSocketException

from clscore.address import Address
from clslab.devices.device import Figures, Phases, SimulatedDevice
from clslab.devices.eebus import codec, keys
from clslab.devices.eebus.appliance import Appliance
from clslab.devices.eebus.codec import RuleBroken
from clslab.devices.eebus.dialogue import Dialogue
from clslab.devices.eebus.handshake import Rejected, shake_hands

_OPTIONS: dict[str, Any] = {"subprotocols": ["ship"], "ping_interval": None, "close_timeout": 1}
_REDIAL_S = 0.5
_TICK_S = 1.0


class EebusDevice(SimulatedDevice):
    """It dials `address`, or listens there if it is given the certificate of the box to let in."""

    def __init__(
        self,
        appliance: Appliance,
        serial: str,
        address: Address,
        *,
        guard_cert: Path | None = None,
        guard_ski: str | None = None,
    ) -> None:
        self.appliance = appliance
        self.ski = keys.ski_of_serial(serial)
        self.guard_ski = guard_ski
        """None: it trusts any box, like a device in its pairing mode."""
        self.context = keys.tls_context(serial, guard_cert)
        self.connections: dict[Connection, Dialogue] = {}
        self._serial = serial
        self._address = address
        self._listens = guard_cert is not None
        self._lost_requests = self._lost_replies = self._doubled_replies = 0

    async def run(self) -> None:
        if self._listens:
            host, port = self._address.host, self._address.port
            async with serve(self._talk, host, port, ssl=self.context, **_OPTIONS):
                await super().run()
        while True:
            with contextlib.suppress(OSError, EOFError, WebSocketException):
                uri = f"wss://{self._address}/ship/"
                async with connect(uri, ssl=self.context, proxy=None, **_OPTIONS) as it:
                    await self._talk(it)
            await asyncio.sleep(_REDIAL_S)

    def reboot(self) -> None:
        for side in self.appliance.sides:
            side.machine.restart(time.monotonic())
        for socket in self.connections:
            socket.transport.abort()

    def view(self) -> Figures:
        appliance, now_s = self.appliance, time.monotonic()
        machine = appliance.consumption if appliance.wanted_w >= 0 else appliance.production
        return {
            "protocol": "eebus",
            "limit_w": machine.limit_w(now_s),
            "power_w": appliance.power_w,
            "state": machine.state(now_s),
            "failsafe_w": machine.failsafe_w,
            "ski": self.ski,
        }

    @property
    def phase_w(self) -> Phases:
        return (self.appliance.power_w / 3,) * 3

    @property
    def violations(self) -> Sequence[str]:
        return list(self.appliance.violations)

    def set_power(self, power_w: float) -> None:
        self.appliance.wanted_w = -power_w if self.appliance.wanted_w < 0 else power_w

    def refuse(self, limits: bool) -> None:
        self.appliance.refuses = limits

    def lose(self, requests: int, replies: int) -> None:
        self._lost_requests, self._lost_replies = requests, replies

    def duplicate(self, replies: int) -> None:
        self._doubled_replies = replies

    async def _talk(self, socket: Connection) -> None:
        certificate = socket.transport.get_extra_info("ssl_object").getpeercert(binary_form=True)
        trusts = self.guard_ski in (None, keys.ski_of_certificate(certificate))
        try:
            await shake_hands(socket, self.appliance.quirks, is_client=not self._listens, trusts=trusts)
            self.connections[socket] = Dialogue(self.appliance)
            await self._converse(socket, self.connections[socket])
        except (Rejected, WebSocketException):
            socket.transport.abort()
        except RuleBroken as rule:
            self.appliance.violations.append(str(rule))
        except (ValueError, KeyError, TypeError) as error:
            self.appliance.violations.append(f"a message could not be read ({error!r})")
        finally:
            self.connections.pop(socket, None)

    async def _converse(self, socket: Connection, dialogue: Dialogue) -> None:
        is_open = self.appliance.quirks.early_data
        while True:
            while is_open and dialogue.outgoing:
                await self._send(socket, codec.data(dialogue.outgoing.pop(0)))
            try:
                async with asyncio.timeout(_TICK_S):
                    name, content = codec.read(await socket.recv(decode=False))
            except TimeoutError:
                dialogue.tick()
                continue
            if name == "accessMethodsRequest":
                await socket.send(codec.control("accessMethods", {"id": f"Lab-{self._serial}"}))
                is_open = True
            elif name == "connectionClose":
                await socket.send(codec.control(name, {"phase": "confirm"}, kind=3))
                return
            elif name == "data" and self._lost_requests:
                self._lost_requests -= 1
            elif name == "data":
                dialogue.receive(content)

    async def _send(self, socket: Connection, frame: bytes) -> None:
        if self._lost_replies:
            self._lost_replies -= 1
            return
        await socket.send(frame)
        if self._doubled_replies:
            self._doubled_replies -= 1
            await socket.send(frame)
