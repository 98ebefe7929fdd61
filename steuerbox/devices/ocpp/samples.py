"""Turns a station's sampled values into watts, amperes and watt-hours."""

import contextlib
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from steuerbox.devices.ocpp.wire import SampledValue

ENERGY, POWER, CURRENT = "Energy.Active.Import.Register", "Power.Active.Import", "Current.Import"
_PHASES = ("L1", "L2", "L3")
_LARGEST = 10**12


@dataclass(frozen=True)
class Sample:
    power_w: float | None = None
    currents_a: tuple[float, float, float] | None = None
    meter_wh: Decimal | None = None


def number(text: str) -> Decimal | None:
    with contextlib.suppress(ArithmeticError):
        if abs(value := Decimal(text)) < _LARGEST:
            return value
    return None


def sample_of(values: Iterable[SampledValue]) -> Sample:
    found: dict[tuple[str, str], Decimal] = {}
    # The outlet comes last, and so wins over the same quantity measured elsewhere.
    for each in sorted(values, key=lambda each: each.location in (None, "Outlet")):
        if not each.is_signed and (value := number(each.value)) is not None:
            factor = 1000 if (each.unit or "").lower() in ("kw", "kwh") else 1
            found[each.measurand or ENERGY, (each.phase or "").removesuffix("-N")] = value * factor

    def total(measurand: str) -> Decimal | None:
        parts = [found[measurand, phase] for phase in _PHASES if (measurand, phase) in found]
        return found.get((measurand, ""), sum(parts, Decimal()) if parts else None)

    first, second, third = (float(found.get((CURRENT, phase), 0)) for phase in _PHASES)
    has_currents = any((CURRENT, phase) in found for phase in _PHASES)
    power_w = total(POWER)
    return Sample(
        None if power_w is None else float(power_w),
        (first, second, third) if has_currents else None,
        total(ENERGY),
    )
