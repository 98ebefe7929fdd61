"""A utility meter behind a network bridge: sends an SML frame each second to whoever connects."""

import asyncio
import contextlib
import time
from collections.abc import Callable

from clscore.address import Address
from clslab.devices.device import Figures, Phases, SimulatedDevice

_ESCAPE = b"\x1b" * 4
_SERVER_ID = b"\x0a\x01LAB\x00" + (1).to_bytes(4, "big")
_ABSENT = b"\x01"
_WATT, _WATT_HOUR = 27, 30


class SimulatedSmlMeter(SimulatedDevice):
    def __init__(self, listen: Address, phase_w: Callable[[], Phases], *, locked: bool = False) -> None:
        self.listen = listen
        """Has the real port once `ready` is set."""
        self.ready = asyncio.Event()
        self.locked = locked
        """Without its PIN it gives whole kilowatt-hours, and no power."""
        self.import_wh, self.export_wh = 1_234_567.0, 89_012.0
        self._grid_w = phase_w
        self._clients: set[asyncio.StreamWriter] = set()

    async def run(self) -> None:
        server = await asyncio.start_server(self._serve, self.listen.host, self.listen.port)
        self.listen = Address(self.listen.host, server.sockets[0].getsockname()[1])
        self.ready.set()
        try:
            while True:
                since_s = time.monotonic()
                await asyncio.sleep(1)
                moved_wh = sum(self._grid_w()) * (time.monotonic() - since_s) / 3600
                self.import_wh += max(moved_wh, 0)
                self.export_wh += max(-moved_wh, 0)
                for client in self._clients:
                    client.write(self.frame())
        finally:
            server.close()
            self.reboot()

    def reboot(self) -> None:
        for client in self._clients:
            client.close()

    def view(self) -> Figures:
        return {"protocol": "sml", "limit_w": None, "power_w": round(sum(self._grid_w()))}

    def frame(self) -> bytes:
        phase_w = self._grid_w()
        status = _unsigned(0x1C0104 | (sum(phase_w) < 0) << 11, 4)
        scaler = 3 if self.locked else -1
        entries = [
            _entry(1, 8, status, _WATT_HOUR, scaler, _unsigned(int(self.import_wh / 10**scaler), 8)),
            _entry(2, 8, _ABSENT, _WATT_HOUR, scaler, _unsigned(int(self.export_wh / 10**scaler), 8)),
        ]
        if not self.locked:
            powers = zip((16, 36, 56, 76), (sum(phase_w), *phase_w), strict=True)
            entries += [_entry(code, 7, _ABSENT, _WATT, 0, _signed(round(w), 4)) for code, w in powers]
        meter = _octets(_SERVER_ID)
        return framed(
            _message(0x0101, _list(_ABSENT, _ABSENT, _octets(b"file"), meter, _ABSENT, _ABSENT))
            + _message(0x0701, _list(_ABSENT, meter, _ABSENT, _ABSENT, _list(*entries), _ABSENT, _ABSENT))
            + _message(0x0201, _list(_ABSENT))
        )

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients.add(writer)
        with contextlib.closing(writer), contextlib.suppress(OSError, asyncio.CancelledError):
            while await reader.read(256):
                pass
        self._clients.discard(writer)


def framed(messages: bytes) -> bytes:
    padding = -len(messages) % 4
    padded = messages + bytes(padding)
    words = (padded[at : at + 4] for at in range(0, len(padded), 4))
    body = b"".join(word * 2 if word == _ESCAPE else word for word in words)
    frame = _ESCAPE + b"\x01" * 4 + body + _ESCAPE + bytes([0x1A, padding])
    return frame + _x25(frame)


def crc16(data: bytes, start: int) -> int:
    crc = start
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = (crc >> 1) ^ 0x8408 if crc & 1 else crc >> 1
    return crc


def _x25(data: bytes) -> bytes:
    return (crc16(data, 0xFFFF) ^ 0xFFFF).to_bytes(2, "little")


def _message(tag: int, body: bytes) -> bytes:
    transaction, zero = _octets(tag.to_bytes(4, "big")), _unsigned(0, 1)
    head = b"\x76" + transaction + zero + zero + _list(_unsigned(tag, 4), body)
    return head + b"\x63" + _x25(head) + b"\x00"


def _entry(quantity: int, kind: int, status: bytes, unit: int, scaler: int, value: bytes) -> bytes:
    name = _octets(bytes([1, 0, quantity, kind, 0, 255]))
    return _list(name, status, _ABSENT, _unsigned(unit, 1), _signed(scaler, 1), value, _ABSENT)


def _list(*items: bytes) -> bytes:
    return bytes([0x70 | len(items)]) + b"".join(items)


def _octets(data: bytes) -> bytes:
    return bytes([len(data) + 1]) + data


def _unsigned(value: int, width: int) -> bytes:
    return bytes([0x61 + width]) + value.to_bytes(width, "big")


def _signed(value: int, width: int) -> bytes:
    return bytes([0x51 + width]) + value.to_bytes(width, "big", signed=True)
