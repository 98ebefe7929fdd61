"""Turns a station's sampled values into watts, amperes and watt-hours, and keeps the latest."""

import contextlib
import math
from collections.abc import Iterable
from dataclasses import dataclass
from decimal import Decimal

from steuerbox.config.devices import VOLTS
from steuerbox.devices.energy_register import EnergyRegister
from steuerbox.devices.ocpp.wire import SampledValue

ENERGY, POWER, CURRENT = "Energy.Active.Import.Register", "Power.Active.Import", "Current.Import"
_PHASES = ("L1", "L2", "L3")
_LARGEST = 10**12

SAMPLE_S = 10
_LONGEST_LIFE_S = 150.0
_JITTER_S = 2.0


@dataclass(frozen=True)
class Sample:
    power_w: float | None = None
    currents_a: tuple[float, float, float] | None = None
    meter_wh: Decimal | None = None
    measured_at_s: float | None = None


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


_NOTHING = Sample(0.0, (0.0, 0.0, 0.0))


class _StationClock:
    """Places stamps on the monotonic clock. The promptest sample shows how far the two are apart."""

    def __init__(self) -> None:
        self._least_lag_s = math.inf
        self._stamp = self._arrived_s = -math.inf

    def taken_at_s(self, stamp: float | None, now_s: float) -> float:
        if stamp is None or stamp == self._stamp:
            return now_s
        lag_s, waited_s = now_s - stamp, now_s - self._arrived_s
        # A backlog comes in a burst. Samples that keep their pace come from a clock that was set back.
        keeps_pace = waited_s > 2 * _JITTER_S and abs(stamp - self._stamp - waited_s) <= _JITTER_S
        self._least_lag_s = lag_s if keeps_pace else min(lag_s, self._least_lag_s)
        self._stamp, self._arrived_s = stamp, now_s
        return now_s if lag_s - self._least_lag_s <= _JITTER_S else stamp + self._least_lag_s


class Metering:
    def __init__(self) -> None:
        self.meter_wh: Decimal | None = None
        self.register = EnergyRegister()
        self._clock = _StationClock()
        self._flow = Sample()
        self._arrived_s = -math.inf
        self._stamp = -math.inf
        self._life_s = 0.0
        self.expect_every(SAMPLE_S)

    def expect_every(self, interval_s: float) -> None:
        self._life_s = min(2.5 * max(interval_s, SAMPLE_S) + 10, _LONGEST_LIFE_S)

    def take(self, sample: Sample, stamp: float | None, now_s: float) -> None:
        # Once the last sample has run out, an earlier stamp means that the station's clock was set back.
        if stamp is not None and stamp < self._stamp and now_s < self._arrived_s + self._life_s:
            return
        self.count(sample.meter_wh)
        at_s = self._clock.taken_at_s(stamp, now_s)
        if sample.meter_wh:
            self.register.take(sample.meter_wh, at_s)
        power_w = sample.power_w
        if power_w is None and sample.currents_a:
            power_w = sum(sample.currents_a) * VOLTS
        if power_w is None:
            return
        self._flow, self._arrived_s = Sample(power_w, sample.currents_a, measured_at_s=at_s), now_s
        self._stamp = -math.inf if stamp is None else stamp

    def count(self, meter_wh: Decimal | None) -> None:
        """Some stations show 0 for a moment when a car arrives."""
        if meter_wh is not None and meter_wh > 0:
            self.meter_wh = meter_wh

    def forget_flow(self) -> None:
        self._flow = Sample()
        self.register.begin_anew()

    def flow(self, is_idle: bool, now_s: float) -> Sample:
        """An idle station often sends no samples."""
        if self._flow.power_w is not None and now_s < self._arrived_s + self._life_s:
            return self._flow
        mean = self.register.mean
        # A register that stands still while the station says that it charges may just be stuck.
        if mean and mean.power_w and now_s < self.register.read_at_s + self._life_s:
            return Sample(mean.power_w, measured_at_s=mean.since_s)
        return _NOTHING if is_idle else Sample()
