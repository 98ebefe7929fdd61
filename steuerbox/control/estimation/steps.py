"""Checks readings against one another whenever a device makes a step.

The rule: when a device moves, the grid meter moves with it, and the household stays as it was. There are
three witnesses: the meter, the device's own reading, and what a wallbox has offered. If two agree, the third
is at fault. A kettle that comes on at the same moment looks like a lie, so one verdict is never proof.
"""

import statistics
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from steuerbox.config.devices import VOLTS
from steuerbox.control.estimation.background import LAG_S
from steuerbox.control.estimation.balance import METER, Balance
from steuerbox.model.doubts import Suspicion
from steuerbox.model.reasons import DeviceKey
from steuerbox.model.site import Site

STEP_W = 3 * VOLTS
_TOLERANCE, _NOISE_W = 0.25, 100.0
# A meter's currents include the reactive part, and a step on one phase is only a third of the whole.
_PHASE_STEP_A, _PHASE_TOLERANCE = 5.0, 0.4
_A_WHILE_S, _AGREES_AFTER_S = 2.5, 8.0
_CONTRADICTS_AFTER_S = LAG_S + 5
_GIVES_UP_AFTER_S = 90.0
_REMEMBER_EVERY_S, _REMEMBERED = 4.0, 5
_LONGEST_CYCLE_S = 20.0
_USUAL_CAR_A, _FITS = 16.0, 0.15


class Verdict(NamedTuple):
    agreed: tuple[DeviceKey, ...] = ()
    blamed: DeviceKey | None = None
    suspicion: Suspicion = Suspicion.DISAGREES
    is_plain: bool = False
    """No household would do that by chance."""


class _Range(NamedTuple):
    """What the household took before a step."""

    least: float
    usual: float
    most: float
    last: float
    """The step may be the box's answer to this."""


@dataclass(frozen=True)
class _Step:
    before: Balance
    household_w: _Range
    began_s: float
    agreed_s: float = 0.0
    contradicted_s: float = 0.0


@dataclass(frozen=True)
class StepWatch:
    past: tuple[Balance, ...] = ()
    step: _Step | None = None
    last_w: float | None = None
    """The household in the last cycle."""


def watch_steps(
    site: Site, last: StepWatch, now: Balance | None, agreed_at_s: Mapping[DeviceKey, float], elapsed_s: float
) -> tuple[StepWatch, Verdict | None]:
    if now is None:
        return StepWatch(), None
    if not last.past or elapsed_s > _LONGEST_CYCLE_S or not now.is_comparable(last.past[0]):
        return StepWatch((now,)), None
    change, step = _Change(site, last.step.before if last.step else last.past[0], now), last.step
    if step is None:
        if max(change.size_w, abs(change.offered_w)) < STEP_W:
            is_due = now.at_s - last.past[-1].at_s >= _REMEMBER_EVERY_S
            past = (*last.past[1 - _REMEMBERED :], now) if is_due else last.past
            return StepWatch(past, None, now.household_w), None
        past_w = [each.household_w for each in last.past]
        last_w = past_w[-1] if last.last_w is None else last.last_w
        before_w = _Range(min(*past_w, last_w), statistics.median(past_w), max(*past_w, last_w), last_w)
        step, elapsed_s = _Step(last.past[0], before_w, now.at_s), 0.0
    unexplained_w = min(
        now.household_w - step.household_w.usual, now.household_w - step.household_w.last, key=abs
    )
    agrees, contradicts = change.judged(step.household_w, unexplained_w)
    step = replace(
        step,
        agreed_s=step.agreed_s + elapsed_s * agrees,
        contradicted_s=step.contradicted_s + elapsed_s if contradicts else 0.0,
    )
    if step.agreed_s >= _AGREES_AFTER_S:
        return StepWatch((now,)), Verdict(agreed=change.witnesses(unexplained_w))
    if step.contradicted_s >= _CONTRADICTS_AFTER_S:
        # If they have agreed in between, it is the household that has moved since.
        return StepWatch((now,)), change.blame(
            unexplained_w, agreed_at_s
        ) if step.agreed_s < _A_WHILE_S else None
    if now.at_s - step.began_s >= (_GIVES_UP_AFTER_S if contradicts or agrees else _CONTRADICTS_AFTER_S):
        return StepWatch((now,)), None
    return StepWatch(last.past, step), None


class _Change:
    """What each witness says has happened between two moments."""

    def __init__(self, site: Site, before: Balance, now: Balance) -> None:
        self._site, self._before, self._now = site, before, now
        self._moved_w = {key: now.devices_w[key] - power_w for key, power_w in before.devices_w.items()}
        self._devices_w = sum(self._moved_w.values())
        self.size_w = max([abs(self._devices_w), *map(abs, self._moved_w.values())])
        self.offered_w = self._offered_w(now.offers_a)

    def _offered_w(self, names: Iterable[str], most_a: float = float("inf")) -> float:
        now_a, before_a = self._now.offers_a, self._before.offers_a
        return VOLTS * sum(
            (min(now_a[name], most_a) - min(before_a[name], most_a)) * self._site.chargers[name].phases
            for name in names
        )

    def judged(self, before_w: _Range, unexplained_w: float) -> tuple[bool, bool]:
        """Whether the readings agree, and whether they contradict one another. Often they do neither."""
        household_w, has_moved = self._now.household_w, self.size_w >= STEP_W
        tolerance_w = _TOLERANCE * self.size_w + _NOISE_W
        if not before_w.least - tolerance_w <= household_w <= before_w.most + tolerance_w:
            # A car need not take what it is offered, so the meter must show that it does.
            share = unexplained_w / self.offered_w if abs(self.offered_w) >= STEP_W else 0.0
            return False, has_moved or (0.1 < share < 1.25 and abs(unexplained_w) >= STEP_W)
        if not has_moved or abs(unexplained_w) > tolerance_w:
            return False, False
        is_askew = before_w.most - before_w.least < 2 * _NOISE_W and self._is_askew()
        return not is_askew, is_askew

    def _is_askew(self) -> bool:
        """The sum is right, but a phase is not. Which phase a wallbox calls its first does not matter."""
        before, now = self._before, self._now
        others_w = sum(abs(moved_w) for key, moved_w in self._moved_w.items() if key.kind != "charger")
        if not (before.meter_a and now.meter_a and before.cars_a and now.cars_a) or others_w > _NOISE_W:
            return False
        meter_a, cars_a = (
            sorted(new - old for old, new in zip(*pair, strict=True))
            for pair in ((before.meter_a, now.meter_a), (before.cars_a, now.cars_a))
        )
        step_a = max(map(abs, cars_a))
        worst_a = max(abs(one - other) for one, other in zip(meter_a, cars_a, strict=True))
        return step_a >= _PHASE_STEP_A and worst_a > _PHASE_TOLERANCE * step_a

    def witnesses(self, unexplained_w: float) -> tuple[DeviceKey, ...]:
        """Those that have moved so far that a lie would have shown."""
        least_w = max(0.7 * STEP_W, abs(unexplained_w) / _TOLERANCE - 4 * _NOISE_W)
        moved_w = self._moved_w | {METER: self._devices_w}
        return tuple(key for key, each_w in moved_w.items() if abs(each_w) >= least_w)

    def blame(self, unexplained_w: float, agreed_at_s: Mapping[DeviceKey, float]) -> Verdict:
        meter_w = self._now.meter_w - self._before.meter_w
        mover = max(self._moved_w, key=lambda key: abs(self._moved_w[key]))
        offered = [name for name in self._now.offers_a if abs(self._offered_w([name])) >= STEP_W]
        is_offered = abs(self.offered_w) >= STEP_W
        for name in offered:
            own_w = self._moved_w[key := DeviceKey("charger", name)]
            by_meter, by_itself = self._misfit(name, own_w + unexplained_w), self._misfit(name, own_w)
            if by_meter + 0.02 < by_itself and (by_meter < _FITS or self.size_w < STEP_W):
                return Verdict((METER,) * (by_meter < _FITS and abs(meter_w) >= STEP_W), key)
        if not meter_w:
            return Verdict(blamed=METER, suspicion=Suspicion.STUCK, is_plain=is_offered)
        is_confirmed = mover.kind == "charger" and mover.name in offered
        has_agreed_since = agreed_at_s.get(METER, 0.0) > agreed_at_s.get(mover, 0.0)
        if not is_confirmed and (has_agreed_since or abs(meter_w) < _NOISE_W):
            return Verdict(blamed=mover)
        share = meter_w / self._devices_w if abs(self._devices_w) >= STEP_W else 1.0
        if abs(share + 1) < _TOLERANCE:
            return Verdict(blamed=METER, suspicion=Suspicion.REVERSED, is_plain=is_confirmed)
        if abs(share) < 0.05:
            return Verdict(blamed=METER, suspicion=Suspicion.STUCK)
        return Verdict(blamed=METER, suspicion=Suspicion.SCALED)

    def _misfit(self, name: str, power_w: float) -> float:
        """How far it is from what a usual car makes of the offer. Three phases are the most usual."""
        answers_w = self._offered_w([name]), self._offered_w([name], _USUAL_CAR_A)
        return min(
            abs(power_w - answer_w * phases / 3) / abs(answer_w) + 0.05 * (3 - phases)
            for answer_w in answers_w
            if abs(answer_w) >= STEP_W
            for phases in (1, 2, 3)
        )
