"""Serves simulated devices over Modbus TCP, as RTU frames over TCP, or on a pseudo terminal."""

import asyncio
import contextlib
import os
import struct
import tty
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Protocol

from clscore.address import Address

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3


class Refused(Exception):
    def __init__(self, code: int = ILLEGAL_ADDRESS) -> None:
        self.code = code


class Silent(Exception):
    """The device does not answer at all."""


class Device(Protocol):
    """Both methods may raise Refused or Silent. A coil is 0 or 1."""

    def read(self, function: int, address: int, count: int) -> list[int]: ...

    def write(self, function: int, address: int, values: list[int]) -> None: ...


class ModbusServer:
    """`listen` is an address, or the path at which a link to a pseudo terminal is made."""

    def __init__(self, listen: Address | Path, units: Mapping[int, Device], *, rtu: bool = False) -> None:
        self.listen = listen
        """Has the real port once `ready` is set."""
        self.ready = asyncio.Event()
        self.replies_to_lose = 0
        """That many requests are carried out, but not answered."""
        self.requests_to_lose = 0
        self.replies_to_repeat = 0
        self._units = units
        self._rtu = rtu or isinstance(listen, Path)
        self._clients: set[asyncio.StreamWriter] = set()

    async def run(self) -> None:
        try:
            if isinstance(self.listen, Path):
                await self._serve_terminal(self.listen)
            else:
                await self._serve_network(self.listen)
        finally:
            self.ready.clear()

    def hang_up(self) -> None:
        for client in self._clients:
            client.close()

    async def _serve_network(self, listen: Address) -> None:
        server = await asyncio.start_server(self._serve_client, listen.host, listen.port)
        try:
            self.listen = Address(listen.host, server.sockets[0].getsockname()[1])
            self.ready.set()
            await asyncio.get_running_loop().create_future()
        finally:
            server.close()
            self.hang_up()

    async def _serve_client(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients.add(writer)
        try:
            with contextlib.suppress(OSError, EOFError, asyncio.CancelledError):
                await self._converse(reader, writer.write)
        finally:
            self._clients.discard(writer)
            writer.close()

    async def _serve_terminal(self, link: Path) -> None:
        loop, reader = asyncio.get_running_loop(), asyncio.StreamReader()
        ours, theirs = os.openpty()
        try:
            tty.setraw(theirs)
            link.symlink_to(os.ttyname(theirs))
            loop.add_reader(ours, lambda: reader.feed_data(os.read(ours, 512)))
            self.ready.set()
            await self._converse(reader, lambda frame: os.write(ours, frame))
        finally:
            loop.remove_reader(ours)
            link.unlink(missing_ok=True)
            os.close(ours)
            os.close(theirs)

    async def _converse(self, reader: asyncio.StreamReader, send: Callable[[bytes], object]) -> None:
        while True:
            if self._rtu:
                frame = await reader.read(256)
                if not frame:
                    return
                if len(frame) > 4 and frame[-2:] == _crc(frame[:-2]) and (reply := self._answer(frame[:-2])):
                    send((reply + _crc(reply)) * self._copies())
                continue
            transaction, protocol, length = struct.unpack(">HHH", await reader.readexactly(6))
            if protocol or not 2 <= length <= 254:
                return
            if reply := self._answer(await reader.readexactly(length)):
                send((struct.pack(">HHH", transaction, 0, len(reply)) + reply) * self._copies())

    def _copies(self) -> int:
        if not self.replies_to_repeat:
            return 1
        self.replies_to_repeat -= 1
        return 2

    def _answer(self, request: bytes) -> bytes | None:
        unit, function = request[:2]
        if unit not in self._units:
            return None
        if self.requests_to_lose:
            self.requests_to_lose -= 1
            return None
        try:
            reply = request[:2] + _carry_out(self._units[unit], function, request[2:])
        except Refused as refusal:
            reply = bytes([unit, function | 0x80, refusal.code])
        except struct.error:
            reply = bytes([unit, function | 0x80, ILLEGAL_VALUE])
        except Silent:
            return None
        if self.replies_to_lose:
            self.replies_to_lose -= 1
            return None
        return reply


class Served:
    """What every simulated device with a server of its own has: it runs, and it is Lossy."""

    server: ModbusServer

    async def run(self) -> None:
        await self.server.run()

    def lose(self, requests: int, replies: int) -> None:
        self.server.requests_to_lose, self.server.replies_to_lose = requests, replies

    def duplicate(self, replies: int) -> None:
        self.server.replies_to_repeat = replies


def _carry_out(device: Device, function: int, data: bytes) -> bytes:
    if function not in (1, 2, 3, 4, 5, 6, 16):
        raise Refused(ILLEGAL_FUNCTION)
    address, number = struct.unpack(">HH", data[:4])
    if function in (5, 6):
        device.write(function, address, [number if function == 6 else int(number == 0xFF00)])
        return data
    if not 1 <= number <= 125:
        raise Refused(ILLEGAL_VALUE)
    if function == 16:
        device.write(function, address, list(struct.unpack(f">{number}H", data[5:])))
        return data[:4]
    values = device.read(function, address, number)
    if function in (1, 2):
        body = sum(bit << place for place, bit in enumerate(values)).to_bytes((number + 7) // 8, "little")
    else:
        body = struct.pack(f">{number}H", *values)
    return bytes([len(body)]) + body


def _crc(frame: bytes) -> bytes:
    crc = 0xFFFF
    for byte in frame:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0xA001 if crc & 1 else crc >> 1
    return crc.to_bytes(2, "little")
