"""What one frame says about energy and power, with the makers' quirks put right."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Self

from clscore.causes import Cause
from steuerbox.config.devices import VOLTS
from steuerbox.devices.sml.elements import Element, Integer, SmlError, elements_of

PIN_HINT = Cause(
    "sml.needs-pin",
    "the meter sends no power, as its PIN has not been entered; "
    'get the PIN from the meter operator, enter it, and set "InF" to on and "PIn" to off',
)
IMPORT, EXPORT, POWER = "1.8.0", "2.8.0", "16.7.0"
_VALUE_LIST = 0x0701
_PHASES = (("31.7.0", "32.7.0", "36.7.0"), ("51.7.0", "52.7.0", "56.7.0"), ("71.7.0", "72.7.0", "76.7.0"))
_DZG_WITH_SIGN_BUG = (range(42_000_000, 49_000_000), range(55_000_000, 59_000_000))


@dataclass(frozen=True)
class Registers:
    values: Mapping[str, Decimal]
    """By the OBIS code's middle, such as "1.8.0"; in Wh, W, A and V."""
    is_exporting: bool | None

    @classmethod
    def of(cls, content: bytes) -> Self:
        """Raises SmlError."""
        values: dict[str, Decimal] = {}
        is_exporting = None
        for server_id, entries in _value_lists(content):
            rows = list(_rows(entries))
            statuses = (int(status) for _, status, _, _ in rows if isinstance(status, Integer))
            if (status := next(statuses, None)) is not None:
                is_exporting = bool(status >> (11 if status & 0xFF == 0x04 else 5) & 1)
            for code, _, scaler, value in rows:
                if code == POWER and len(value.raw) <= 3 and not is_exporting and _has_sign_bug(server_id):
                    value = Integer(value.raw, is_signed=False)
                values.setdefault(code, Decimal(int(value)).scaleb(scaler))
        return cls(values, is_exporting)

    @property
    def import_wh(self) -> Decimal | None:
        return self._total("1.8")

    @property
    def export_wh(self) -> Decimal | None:
        return self._total("2.8")

    @property
    def power_w(self) -> Decimal | None:
        values = self.values
        if POWER in values:
            return values[POWER]
        if (magnitude := values.get("15.7.0")) is not None:
            return -abs(magnitude) if self.is_exporting else magnitude
        drawn, fed = self._total("1.7"), self._total("2.7")
        return None if drawn is None else drawn - (fed or 0)

    @property
    def currents_a(self) -> tuple[float, float, float] | None:
        """Meters send currents without a sign. Where no power tells it, a current counts as import."""
        currents = []
        for codes in _PHASES:
            current, volts, power = (self.values.get(code) for code in codes)
            if current is not None:
                currents.append(float(current if power is None else current.copy_sign(power)))
            elif power is not None:
                currents.append(float(power) / float(volts or VOLTS))
        return (currents[0], currents[1], currents[2]) if len(currents) == 3 else None

    @property
    def needs_pin(self) -> bool:
        """A locked meter gives no power, and whole kilowatt-hours."""
        return self.power_w is None and self.import_wh is not None and self.import_wh % 1000 == 0

    def _total(self, group: str) -> Decimal | None:
        """Without a register for the total, the sum of the tariffs."""
        tariffs = [value for code, value in self.values.items() if code.startswith(f"{group}.")]
        return self.values.get(f"{group}.0", sum(tariffs, Decimal()) if tariffs else None)


def _value_lists(content: bytes) -> Iterator[tuple[Element, list[Element]]]:
    for message in elements_of(content):
        match message:
            case [_, _, _, [Integer() as tag, [_, server_id, _, _, list() as entries, *_]], *_]:
                if int(tag) == _VALUE_LIST:
                    yield server_id, entries
            case bytes() | Integer():
                raise SmlError("the frame holds something other than messages")


def _rows(entries: list[Element]) -> Iterator[tuple[str, Element, int, Integer]]:
    """Skips texts, stored values of the past, and entries without a value, which one EMH meter sends."""
    for entry in entries:
        match entry:
            case [bytes() as name, status, _, _, Integer() | None as scaler, Integer() as value, *_]:
                exponent = int.from_bytes(scaler.raw[-1:], "big", signed=True) if scaler else 0
                if len(name) == 6 and name[0] == 1 and name[5] == 255 and -12 <= exponent <= 6:
                    yield ".".join(map(str, name[2:5])), status, exponent, value


def _has_sign_bug(server_id: Element) -> bool:
    """Some DZG DVS74 tag a positive power as signed, although its top bit is set."""
    if not isinstance(server_id, bytes) or server_id[2:5] != b"DZG":
        return False
    return any(int.from_bytes(server_id[-4:], "big") in serials for serials in _DZG_WITH_SIGN_BUG)
