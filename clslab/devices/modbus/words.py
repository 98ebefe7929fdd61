"""Values as register words, high word first."""

import struct
from collections.abc import Iterable, Mapping

from clslab.devices.modbus.server import Refused

Registers = dict[int, list[int]]
"""The words of each value, by its first address."""


def pack(form: str, value: float | bytes) -> list[int]:
    data = struct.pack(">" + form, value)
    return list(struct.unpack(f">{len(data) // 2}H", data))


def u16(value: float) -> list[int]:
    return [round(value) % 2**16]


def u32(value: float) -> list[int]:
    return pack("I", round(value) % 2**32)


def f32(value: float) -> list[int]:
    return pack("f", value)


def text(value: str, length: int) -> list[int]:
    return pack(f"{2 * length}s", value.encode())


def row(address: int, values: Iterable[list[int]], stride: int = 2) -> Registers:
    return {address + stride * place: words for place, words in enumerate(values)}


def answer(registers: Mapping[int, list[int]], address: int, count: int) -> list[int]:
    """Refuses a gap, and a request that cuts a value in two."""
    words: list[int] = []
    while len(words) < count:
        if address + len(words) not in registers:
            raise Refused
        words += registers[address + len(words)]
    if len(words) > count:
        raise Refused
    return words
