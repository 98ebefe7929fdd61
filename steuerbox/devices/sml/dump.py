"""Reads a recording of a meter's output: raw bytes, or the hexadecimal text that terminals save."""

import contextlib
import re
from dataclasses import dataclass
from pathlib import Path

from clscore.errors import InputError
from clscore.files import decode_text, read_bytes
from steuerbox.devices.sml.elements import SmlError
from steuerbox.devices.sml.frames import FrameReader
from steuerbox.devices.sml.registers import Registers

MAX_DUMP_BYTES = 8 * 2**20


@dataclass(frozen=True)
class Dump:
    frames: list[Registers]
    damaged: int


def read_dump(path: Path) -> Dump:
    if path.is_char_device():
        raise InputError(f"{path}: is a device; record it first, with timeout 10 cat {path} > meter.bin")
    data, reader, frames = read_bytes(path, MAX_DUMP_BYTES), FrameReader(), []
    if b"\x1b" * 4 not in data:
        with contextlib.suppress(InputError, ValueError):
            data = bytes.fromhex(re.sub(r"0[xX]|[\s,;:]", "", decode_text(data, str(path))))
    for content in reader.feed(data):
        try:
            frames.append(Registers.of(content))
        except SmlError:
            reader.damaged += 1
    return Dump(frames, reader.damaged)
