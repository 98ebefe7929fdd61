"""Walks a device's chain of models, and reads and writes their points."""

import contextlib
from dataclasses import dataclass
from decimal import Decimal
from functools import cache
from typing import NamedTuple, Self

from clscore.causes import Cause
from steuerbox.devices.modbus.bus import RegisterRefused, Table, Unit
from steuerbox.devices.modbus.registers import LONGEST_READ, Register, Type
from steuerbox.devices.modbus.values import Stranger
from steuerbox.devices.sunspec.models import POINTS

_BASES = (40000, 0, 50000)
_MARKER = [0x5375, 0x6E53]
_END = (0xFFFF, 0)
_MOST_MODELS = 100
_COMMON = 1


class Span(NamedTuple):
    address: int
    length: int
    """With the id and length registers."""


@dataclass(frozen=True)
class Model:
    """One model's registers as they were read in one request, so that values and scale factors match."""

    id: int
    address: int
    words: list[int]

    def __getitem__(self, name: str) -> Decimal | None:
        point, register = POINTS[self.id].get(name), self.register(name)
        if point is None or register is None:
            return None
        value = register.decode(self.words[point.offset : point.offset + register.count])
        return value if isinstance(value, Decimal) and (value or not point.is_counter) else None

    def register(self, name: str) -> Register | None:
        """None if the model has no such point, ends before it, or has no scale factor for it."""
        if (point := POINTS[self.id].get(name)) is None:
            return None
        exponent = 0 if point.scale_at is None else self.exponent(point.scale_at)
        if exponent is None:
            return None
        register = _register(self.address + point.offset, point.type, exponent)
        return register if point.offset + register.count <= len(self.words) else None

    def exponent(self, offset: int) -> int | None:
        if offset >= len(self.words):
            return None
        exponent = (self.words[offset] ^ 0x8000) - 0x8000
        return exponent if abs(exponent) <= 9 else None

    def text(self, offset: int, length: int) -> str:
        return str(
            Register(address=0, type="text", length=length).decode(self.words[offset : offset + length])
        )


@cache
def _register(address: int, kind: Type, exponent: int) -> Register:
    return Register.model_construct(address=address, type=kind, scale=Decimal(10) ** exponent)


class Chain:
    def __init__(self, unit: Unit, spans: dict[int, Span]) -> None:
        self.unit = unit
        self._spans = spans

    @classmethod
    async def of(cls, unit: Unit) -> Self:
        """Of several models with one id, the first counts. Raises Stranger."""
        address = await _first_model(unit)
        spans: dict[int, Span] = {}
        # Some devices leave the end mark out, and refuse the address after their last model.
        with contextlib.suppress(RegisterRefused):
            for _ in range(_MOST_MODELS):
                model_id, length = await unit.read(Table.HOLDING, address, 2)
                if model_id in _END or address + length + 4 > 0x10000:
                    break
                spans.setdefault(model_id, Span(address, length + 2))
                address += length + 2
        return cls(unit, spans)

    def first(self, *model_ids: int) -> int | None:
        return next((each for each in model_ids if each in self._spans), None)

    def need(self, what: str, *model_ids: int) -> int:
        if (found := self.first(*model_ids)) is None:
            models = ", ".join(map(str, self._spans)) or "none"
            raise Stranger(
                Cause(
                    "sunspec.other-kind",
                    "{unit} is no {kind}: its SunSpec models are {models}; check the unit id",
                    unit=self.unit,
                    kind=what,
                    models=models,
                )
            )
        return found

    async def read(self, model_id: int) -> Model:
        address, length = self._spans[model_id]
        words = await self.unit.read(Table.HOLDING, address, min(length, LONGEST_READ))
        if words[0] != model_id:
            raise Stranger(
                Cause(
                    "sunspec.model-moved",
                    "{unit} has moved its SunSpec model {model}",
                    unit=self.unit,
                    model=model_id,
                )
            )
        return Model(model_id, address, words)

    async def value(self, *places: tuple[int, str]) -> Decimal | None:
        """The first of these points that the device has."""
        for model_id, name in places:
            if model_id in self._spans and (value := (await self.read(model_id))[name]) is not None:
                return value
        return None

    async def nameplate(self) -> tuple[str, str | None]:
        """Maker and model, and the serial number."""
        if _COMMON not in self._spans:
            return "SunSpec device", None
        common = await self.read(_COMMON)
        return f"{common.text(2, 16)} {common.text(18, 16)}".strip(), common.text(50, 16) or None


async def _first_model(unit: Unit) -> int:
    for base in _BASES:
        with contextlib.suppress(RegisterRefused):
            if await unit.read(Table.HOLDING, base, 2) == _MARKER:
                return base + 2
    raise Stranger(
        Cause(
            "sunspec.no-registers",
            "{unit} has no SunSpec registers; switch SunSpec on in the device, and check the unit id",
            unit=unit,
        )
    )
