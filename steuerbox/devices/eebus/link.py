"""The shell around one connection: moves bytes and time between the network and a session."""

import asyncio
import contextlib
import time
from collections.abc import Callable

from clscore.channel.errors import TlsError, describe_os_error
from clscore.channel.streams import hang_up
from clscore.times import utc_now
from steuerbox.devices.eebus.session import Session
from steuerbox.devices.eebus.socket import ShipSocket
from steuerbox.devices.eebus.spine import Moment
from steuerbox.devices.eebus.wire import PeerError

OPENING_S = 10.0
PING_S = 25.0
SILENCE_S = 60.0
MOST_UNSENT_BYTES = 256 * 1024

_TICK_S = 1.0
_READ_BYTES = 2**14


def moment() -> Moment:
    return Moment(time.monotonic(), utc_now())


class Link:
    def __init__(self, socket: ShipSocket, writer: asyncio.StreamWriter, on_step: Callable[[], None]) -> None:
        self.socket = socket
        self.session: Session | None = None
        self.close_code = 1000
        self._writer = writer
        self._on_step = on_step
        self._began_s = self._heard_s = self._pinged_s = time.monotonic()
        self.end_cause: str | None = None

    async def run(self, reader: asyncio.StreamReader, open_session: Callable[["Link"], Session]) -> str:
        """Returns why the connection has ended."""
        try:
            self.step()
            while self.end_cause is None:
                data = await self._read(reader)
                self.step(data, open_session)
                # A reader with data at hand never yields by itself.
                await asyncio.sleep(0)
            return self.end_cause
        finally:
            self.end("the box is stopping")

    def step(self, data: bytes = b"", open_session: Callable[["Link"], Session] | None = None) -> None:
        """Without data, it sends what a new order calls for."""
        if self.end_cause is not None:
            return
        try:
            now = moment()
            messages = self.socket.receive(data) if data else []
            if self.session is None and self.socket.is_open and open_session is not None:
                self.session = open_session(self)
            if self.session is not None:
                for message in messages:
                    self.session.receive(message, now)
            self.socket.check()
            if self.session is not None:
                self.session.tick(now)
            self._watch(now.monotonic_s, has_heard=bool(data))
            self._flush()
        except (PeerError, TlsError) as error:
            self.end(str(error), is_orderly=False)
        self._on_step()

    def end(self, cause: str, *, is_orderly: bool = True) -> None:
        if self.end_cause is not None:
            return
        self.end_cause = cause
        with contextlib.suppress(TlsError):
            if self.session is not None and is_orderly:
                self.session.ship.close()
            self._flush()
            self.socket.close(self.close_code)
            self._flush()
        hang_up(self._writer)

    async def _read(self, reader: asyncio.StreamReader) -> bytes:
        deadline = asyncio.timeout(_TICK_S)
        try:
            async with deadline:
                if data := await reader.read(_READ_BYTES):
                    return data
            self.end("the device has closed the connection", is_orderly=False)
        except OSError as error:
            if not deadline.expired():
                self.end(f"the connection was lost ({describe_os_error(error)})", is_orderly=False)
        return b""

    def _watch(self, now_s: float, *, has_heard: bool) -> None:
        if has_heard:
            self._heard_s = now_s
        if self.session is None and now_s - self._began_s > OPENING_S:
            raise PeerError("the device did not open a WebSocket in time")
        if now_s - self._heard_s > SILENCE_S:
            raise PeerError("the device has fallen silent")
        if self._writer.transport.get_write_buffer_size() > MOST_UNSENT_BYTES:
            raise PeerError("the device does not read what the box sends")
        if now_s - self._pinged_s >= PING_S:
            self._pinged_s = now_s
            self.socket.ping()

    def _flush(self) -> None:
        for frame in self.session.take_frames() if self.session else ():
            self.socket.send(frame)
        if (data := self.socket.outgoing()) and not self._writer.is_closing():
            self._writer.write(data)
