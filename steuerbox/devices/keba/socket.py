"""The one UDP socket that all KEBA stations share, because each of them answers to port 7090."""

import asyncio
import errno
import ipaddress
import logging
import math
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from clscore.address import Address
from clscore.backoff import Backoff
from clscore.causes import Cause
from steuerbox.devices.keba.descriptor import KEBA_PORT
from steuerbox.devices.keba.wire import MAX_DATAGRAM_BYTES, BadDatagram

log = logging.getLogger(__name__)

_LOG_DROPS_EVERY_S = 10.0
_BIND_HINTS = {
    errno.EADDRINUSE: Cause(
        "keba.port-taken", "another program holds that port; stop it, as KEBA stations answer only there"
    ),
    errno.EADDRNOTAVAIL: "this machine does not have that address; correct the KEBA listen address",
}


class Unreachable(Exception):
    """Its text tells the installer why."""


class Station(Protocol):
    def datagram_received(self, datagram: bytes) -> None:
        """May raise BadDatagram."""

    def socket_changed(self) -> None: ...


class KebaSocket:
    def __init__(self, listen: Address) -> None:
        self.problem: str | None = None
        self._listen = listen
        self._socket: socket.socket | None = None
        self._stations: dict[tuple[str, int], Station] = {}
        self._drops = 0
        self._drop_logged_at = -math.inf

    @property
    def is_open(self) -> bool:
        return self._socket is not None

    async def run(self) -> None:
        """Receives until cancelled. While the port cannot be had, `problem` says why."""
        loop = asyncio.get_running_loop()
        with await self._bind_patiently() as udp:
            loop.add_reader(udp, self._receive, udp)
            try:
                self._change(udp, None)
                await loop.create_future()
            finally:
                loop.remove_reader(udp)
                self._change(None, None)

    @contextmanager
    def attach(self, address: Address, station: Station) -> Iterator[None]:
        try:
            key = (str(ipaddress.ip_address(address.host)), address.port)
        except ValueError:
            raise Unreachable(f"{address.host} is not an IP address; give the station a fixed one") from None
        if key in self._stations:
            raise Unreachable(f"another wallbox in the configuration also has the address {address}")
        self._stations[key] = station
        try:
            yield
        finally:
            del self._stations[key]

    def send(self, command: str, address: Address) -> None:
        if self._socket is None:
            raise Unreachable(self.problem or "the KEBA socket is closed")
        try:
            self._socket.sendto(command.encode("ascii"), (address.host, address.port))
        except OSError as error:
            raise Unreachable(
                f"cannot send from {self._listen} to {address}: {error.strerror}; "
                "the KEBA listen address must be the box's own in the station's network"
            ) from None

    async def _bind_patiently(self) -> socket.socket:
        backoff = Backoff(first_s=0.5, longest_s=10)
        while True:
            try:
                return _bind(self._listen)
            except OSError as error:
                cause = _BIND_HINTS.get(error.errno or 0, error.strerror)
                problem = Cause(
                    "keba.cannot-listen",
                    "cannot listen on UDP {address}: {cause}",
                    address=self._listen,
                    cause=cause,
                )
            if problem != self.problem:
                log.warning("%s", problem)
                self._change(None, problem)
            await asyncio.sleep(backoff.next_delay_s())

    def _change(self, udp: socket.socket | None, problem: str | None) -> None:
        self._socket, self.problem = udp, problem
        for station in self._stations.values():
            station.socket_changed()

    def _receive(self, udp: socket.socket) -> None:
        try:
            datagram, (host, port, *_) = udp.recvfrom(MAX_DATAGRAM_BYTES + 1)
        except OSError:
            return
        # The guide fixes the port that a station listens on, but not the one that it sends from.
        station = self._stations.get((host, port)) or self._stations.get((host, KEBA_PORT))
        try:
            if station is None:
                raise BadDatagram("no configured station has that address")
            station.datagram_received(datagram)
        except BadDatagram as error:
            self._log_drop(Address(host, port), datagram, error)

    def _log_drop(self, sender: Address, datagram: bytes, error: BadDatagram) -> None:
        self._drops += 1
        now = time.monotonic()
        # A flood must not wear out the SD card.
        level = logging.DEBUG
        if now - self._drop_logged_at >= _LOG_DROPS_EVERY_S:
            level, self._drop_logged_at = logging.WARNING, now
        log.log(level, "dropped %r from %s: %s (%d so far)", datagram[:60], sender, error, self._drops)


def _bind(listen: Address) -> socket.socket:
    udp = socket.socket(socket.AF_INET6 if ":" in listen.host else socket.AF_INET, socket.SOCK_DGRAM)
    try:
        udp.setblocking(False)
        udp.bind((listen.host, listen.port))
    except OSError:
        udp.close()
        raise
    return udp
