"""Asks a KEBA for its reports over UDP."""

import asyncio
import contextlib
import socket
import time

from clscore.address import Address
from clscore.causes import at_place
from steuerbox.devices.findings import CHECK_WIRING, FoundDevice, ProbeResult, charger_limits
from steuerbox.devices.keba.descriptor import KEBA_PORT, KebaUdpSettings
from steuerbox.devices.keba.session import KebaSession
from steuerbox.devices.keba.wire import BadDatagram

_PATIENCE_S = 2.5


async def probe_keba(address: Address) -> ProbeResult:
    try:
        family, _, _, _, peer = (
            await asyncio.get_running_loop().getaddrinfo(address.host, address.port, type=socket.SOCK_DGRAM)
        )[0]
        with (
            socket.socket(family, socket.SOCK_DGRAM) as route,
            socket.socket(family, socket.SOCK_DGRAM) as udp,
        ):
            route.connect(peer)
            own_host = route.getsockname()[0]
            try:
                # A station on its usual port answers to that port, whichever port asked.
                udp.bind((own_host, KEBA_PORT if address.port == KEBA_PORT else 0))
            except OSError:
                return _nothing(f"another program holds port {KEBA_PORT}; stop the box while you probe")
            udp.setblocking(False)
            udp.connect(peer)
            return await _ask(udp, Address(str(peer[0]), address.port), own_host)
    except OSError as error:
        return _nothing(f"{address}: {error.strerror}")


async def _ask(udp: socket.socket, address: Address, own_host: str) -> ProbeResult:
    """Without a setpoint, a session sends nothing but requests for reports."""
    session = KebaSession(KebaUdpSettings(driver="keba-udp", address=address), time.monotonic())
    end = time.monotonic() + _PATIENCE_S
    while (now := time.monotonic()) < end and session.reading(now).power_w is None:
        command, due_at = session.next_command(now)
        if due_at <= now:
            udp.send(command.encode())
            session.sent(command, time.monotonic())
            continue
        with contextlib.suppress(TimeoutError, BadDatagram):
            async with asyncio.timeout(min(due_at, end) - now):
                datagram = await asyncio.get_running_loop().sock_recv(udp, 2048)
            session.receive(datagram, time.monotonic())
    if (identity := session.identity) is None:
        return _nothing(f"no answer from {address}")
    reading = session.reading(time.monotonic())
    settings = {"driver": "keba-udp", "address": str(address), "serial": identity.serial} | charger_limits(
        reading
    )
    notes = (
        CHECK_WIRING,
        *(() if reading.online else ("Switch DIP switch DSW1.3 on, then cut the power once.",)),
    )
    product = "KEBA " + "".join(filter(str.isprintable, identity.product)).strip()
    also = {"keba": {"listen": str(Address(own_host, KEBA_PORT))}}
    return ProbeResult([FoundDevice("charger", product, identity.serial, reading, settings, also, notes)])


def _nothing(cause: str) -> ProbeResult:
    return ProbeResult(causes=[at_place("KEBA UDP", cause)])
