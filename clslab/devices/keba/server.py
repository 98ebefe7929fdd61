"""The simulated KEBA on a real UDP socket, in real time."""

import asyncio
import logging
import socket
import struct
import sys
import time
from collections.abc import Sequence
from contextlib import suppress

from clscore.address import Address
from clscore.errors import Failure
from clslab.devices.car import Car
from clslab.devices.keba.state import Nameplate
from clslab.devices.keba.station import KebaStation, Received

log = logging.getLogger(__name__)

_TICK_S = 0.25
_SO_TIMESTAMPNS = 35  # Linux; the socket module has no name for it.
_TIMESPEC = struct.Struct("ll")


class SimulatedKeba:
    """A SimulatedWallbox. It binds when made, so `address` is known at once even for port 0.

    A real station answers to port 7090, whichever port asked. With `reply_port` None it answers the sender.
    """

    def __init__(
        self, listen: Address, reply_port: int | None = 7090, nameplate: Nameplate | None = None
    ) -> None:
        self.station = KebaStation(nameplate or Nameplate(), time.monotonic())
        self._reply_port = reply_port
        self._peer: tuple[str, int] | None = None
        self._socket = _bind(listen)
        self.address = Address(listen.host, self._socket.getsockname()[1])

    async def run(self) -> None:
        loop = asyncio.get_running_loop()
        loop.add_reader(self._socket, self._receive)
        try:
            while True:
                self._catch_up()
                await asyncio.sleep(_TICK_S)
        finally:
            loop.remove_reader(self._socket)
            self._socket.close()

    def plug(self, car: Car) -> None:
        self.station.plug(car, time.monotonic())
        self._flush()

    def unplug(self) -> None:
        self.station.unplug(time.monotonic())
        self._flush()

    def reboot(self) -> None:
        self.station.reboot(time.monotonic())

    def lose(self, requests: int, replies: int) -> None:
        self.station.lose_incoming, self.station.lose_outgoing = requests, replies

    def duplicate(self, replies: int) -> None:
        self.station.duplicate_outgoing = replies

    @property
    def plugged(self) -> bool:
        return self.station.state.car is not None

    @property
    def offered_a(self) -> float:
        self._catch_up()
        return self.station.state.offered_ma / 1000

    @property
    def power_w(self) -> float:
        self._catch_up()
        car = self.station.state.car
        return car.power_w if car else 0.0

    @property
    def currents_a(self) -> tuple[float, float, float]:
        self._catch_up()
        car = self.station.state.car
        return car.currents_a if car else (0.0, 0.0, 0.0)

    @property
    def violations(self) -> Sequence[str]:
        return self.station.violations

    @property
    def commands(self) -> Sequence[Received]:
        """The latest commands, each with its arrival by time.monotonic."""
        return self.station.commands

    def _catch_up(self) -> None:
        self.station.advance(time.monotonic())
        self._flush()

    def _receive(self) -> None:
        try:
            datagram, stamps, _, sender = self._socket.recvmsg(2048, socket.CMSG_SPACE(_TIMESPEC.size))
        except OSError:
            return
        self._peer = (sender[0], self._reply_port or sender[1])
        known = len(self.violations)
        self.station.receive(datagram, _arrival(stamps))
        self._flush()
        for violation in self.violations[known:]:
            log.warning("KEBA at %s: %s", self.address, violation)

    def _flush(self) -> None:
        for datagram in self.station.take_outgoing():
            if self._peer:
                with suppress(OSError):
                    self._socket.sendto(datagram, self._peer)


def _bind(listen: Address) -> socket.socket:
    udp = socket.socket(socket.AF_INET6 if ":" in listen.host else socket.AF_INET, socket.SOCK_DGRAM)
    udp.setblocking(False)
    if sys.platform == "linux":
        udp.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
    try:
        udp.bind((listen.host, listen.port))
    except OSError as error:
        udp.close()
        raise Failure(f"the simulated KEBA cannot listen on {listen}: {error.strerror}") from None
    return udp


def _arrival(stamps: list[tuple[int, int, bytes]]) -> float:
    """By the kernel's stamp: a busy simulator reads two datagrams closer together than they came."""
    if not stamps:
        return time.monotonic()
    seconds, nanoseconds = _TIMESPEC.unpack(stamps[0][2])
    return float(seconds + nanoseconds / 1e9) - _wall_clock_lead_s()


def _wall_clock_lead_s() -> float:
    # A thread that is paused between the two clock readings gets too small a lead, never too large a one.
    return max(time.time() - time.monotonic() for _ in range(3))
