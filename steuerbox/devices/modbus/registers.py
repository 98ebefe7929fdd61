"""Where a value lies in a device, and how its words become a number or a text."""

import math
import re
import struct
from collections.abc import Iterable, Sequence
from decimal import ROUND_FLOOR, Decimal
from typing import Literal, NamedTuple, Self

from pydantic import Field, field_validator, model_validator

from clscore.config import Settings

Value = Decimal | str | None
"""None: the device has no such value, or has none just now."""
Type = Literal["u16", "i16", "u32", "i32", "u64", "f32", "f64", "text"]

LONGEST_READ = 125
_FORMATS = {"u16": ">H", "i16": ">h", "u32": ">I", "i32": ">i", "u64": ">Q", "f32": ">f", "f64": ">d"}
_NO_VALUE = {"u16": 2**16 - 1, "i16": -(2**15), "u32": 2**32 - 1, "i32": -(2**31), "u64": 2**64 - 1}
_FLOAT_STEP = Decimal("0.001")


class Register(Settings):
    address: int = Field(ge=0, le=65535, strict=True)
    """As on the wire, counted from 0."""
    table: Literal["holding", "input"] = "holding"
    """Read with function 3 or 4."""
    type: Type = "u16"
    length: int | None = Field(None, ge=1, le=LONGEST_READ)
    """Of a text, in registers."""
    scale: Decimal = Field(Decimal(1), ge=Decimal("1e-9"), le=10**9)
    """One step of the register, in the unit that the key names."""
    low_word_first: bool = False
    mask: int | None = Field(None, ge=1, lt=2**64)
    """Only these bits count; they are shifted down to bit 0."""
    unit: int | None = Field(None, ge=0, le=255)
    """Another unit id than the device's own."""

    @model_validator(mode="after")
    def _is_readable(self) -> Self:
        if (self.type == "text") != (self.length is not None):
            raise ValueError('length and type = "text" belong together')
        if self.mask and not self.type.startswith("u"):
            raise ValueError("mask needs the type u16, u32 or u64")
        if self.address + self.count > 65536:
            raise ValueError("ends beyond the last address, 65535")
        return self

    @property
    def count(self) -> int:
        return self.length or struct.calcsize(_FORMATS[self.type]) // 2

    @property
    def step(self) -> Decimal:
        return self.scale * _FLOAT_STEP if self.type.startswith("f") else self.scale

    def decode(self, words: Sequence[int]) -> Value:
        data = struct.pack(f">{len(words)}H", *(reversed(words) if self.low_word_first else words))
        if self.type == "text":
            text = data.split(b"\0")[0].decode("ascii", "ignore")
            return "".join(filter(str.isprintable, text)).strip()
        (raw,) = struct.unpack(_FORMATS[self.type], data)
        if raw == _NO_VALUE.get(self.type) or not math.isfinite(raw):
            return None
        if self.mask:
            raw = (raw & self.mask) // (self.mask & -self.mask)
        # Seven digits are all that a 32-bit float holds; more would turn 6.1 into 6.0999999.
        return Decimal(f"{raw:.7g}" if self.type == "f32" else str(raw)) * self.scale

    def encode(self, value: Decimal) -> list[int]:
        """Rounds down. Raises ValueError for what the type cannot hold."""
        raw = value / self.scale
        number = float(raw) if self.type.startswith("f") else int(raw.to_integral_value(ROUND_FLOOR))
        try:
            words = list(struct.unpack(f">{self.count}H", struct.pack(_FORMATS[self.type], number)))
        except (struct.error, OverflowError):
            raise ValueError(f"{value} does not fit a {self.type} with the scale {self.scale}") from None
        return words[::-1] if self.low_word_first else words


class Number(Register):
    @model_validator(mode="after")
    def _is_a_number(self) -> Self:
        if self.type == "text":
            raise ValueError("must have a number's type, not text")
        return self


class Condition(Register):
    """Holds if the register has a value that passes every test given."""

    values: tuple[Decimal | str, ...] | None = Field(None, min_length=1)
    min: Decimal | None = None
    max: Decimal | None = None
    pattern: str | None = Field(None, max_length=200)
    """A regular expression, searched in the text or in the number's decimal digits."""
    negate: bool = False

    @field_validator("pattern")
    @classmethod
    def _compiles(cls, pattern: str) -> str:
        try:
            re.compile(pattern)
        except (re.error, OverflowError) as error:
            raise ValueError(f"is not a regular expression: {error}") from None
        return pattern

    @model_validator(mode="after")
    def _fits_the_type(self) -> Self:
        is_text = self.type == "text"
        if any(isinstance(each, str) != is_text for each in self.values or ()):
            raise ValueError("values must be in quotes for a text, and without them for a number")
        if is_text and (self.min is not None or self.max is not None):
            raise ValueError("min and max need a number's type")
        return self

    def holds(self, value: Value) -> bool:
        return self._passes(value) != self.negate

    def _passes(self, value: Value) -> bool:
        if value is None or (self.values and value not in self.values):
            return False
        if isinstance(value, Decimal) and (
            (self.min is not None and value < self.min) or (self.max is not None and value > self.max)
        ):
            return False
        return self.pattern is None or re.search(self.pattern, str(value)) is not None


class Block(NamedTuple):
    """Neighbouring registers that one request reads."""

    address: int
    length: int
    registers: tuple[Register, ...]


def blocks_of(registers: Iterable[Register], longest_read: int) -> list[Block]:
    """Never bridges a gap, as many devices refuse an address that they lack."""
    blocks: list[Block] = []
    for each in sorted(registers, key=lambda each: (each.unit or -1, each.table, each.address)):
        if blocks:
            address, length, members = blocks[-1]
            joined = max(length, each.address + each.count - address)
            same_table = (members[0].unit, members[0].table) == (each.unit, each.table)
            if same_table and each.address <= address + length and joined <= max(length, longest_read):
                blocks[-1] = Block(address, joined, (*members, each))
                continue
        blocks.append(Block(each.address, each.count, (each,)))
    return blocks
