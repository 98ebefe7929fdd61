"""Checks readings against one another whenever a device makes a step.

The rule: when a device moves, the grid meter moves with it, and the household stays as it was. There are
three witnesses: the meter, the device's own reading, and what a wallbox has offered. If two agree, the third
is at fault. A kettle that comes on at the same moment looks like a lie, so one verdict is never proof.
"""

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
_STILL_AFTER_S, _HURRIES_AFTER_S, _GIVES_UP_AFTER_S = 13.0, 60.0, 90.0
_REMEMBER_EVERY_S, _REMEMBERED = 4.0, 5
_LONGEST_CYCLE_S = 20.0
_USUAL_CAR_A, _FITS = 16.0, 0.15


class Verdict(NamedTuple):
    agreed: tuple[DeviceKey, ...] = ()
    blamed: DeviceKey | None = None
    suspicion: Suspicion = Suspicion.DISAGREES
    is_plain: bool = False
    """No household would do that by chance."""
    share: float = 0.0
    """The part of the step that is unexplained."""


class _Range(NamedTuple):
    """What the household took before a step."""

    least: float
    usual: float
    most: float
    last: float
    """The step may be the box's answer to this."""


@dataclass(frozen=True)
class _Step:
    household_w: _Range
    began_s: float
    agreed_s: float = 0.0
    contradicted_s: float = 0.0


@dataclass(frozen=True)
class StepWatch:
    past: tuple[Balance, ...] = ()
    """Since the last step. The first is what a new one is measured from."""
    last: Balance | None = None
    moved_at_s: float = 0.0
    is_settled: bool = False
    """Whether `past` begins at a moment that all readings had caught up with."""
    step: _Step | None = None

    @property
    def contradicted_s(self) -> float:
        """For how long the step that is being watched has looked wrong."""
        return self.step.contradicted_s if self.step else 0.0


def watch_steps(
    site: Site,
    watch: StepWatch,
    now: Balance | None,
    agreed_at_s: Mapping[DeviceKey, float],
    elapsed_s: float,
) -> tuple[StepWatch, Verdict | None]:
    if now is None:
        return StepWatch(), None
    if watch.last is None or elapsed_s > _LONGEST_CYCLE_S or not now.is_comparable(watch.last):
        is_idle = not any(now.offers_a.values()) and not any(each > 1 for each in now.cars_a or ())
        return StepWatch((now,), now, now.at_s, is_settled=is_idle), None
    moved_at_s = now.at_s if _has_moved(watch.last, now) else watch.moved_at_s
    is_still = now.at_s - moved_at_s >= _STILL_AFTER_S
    change, step = _Change(site, watch.past[0], now), watch.step
    if step is None and not change.is_step:
        past = watch.past
        if now.at_s - past[-1].at_s >= _REMEMBER_EVERY_S:
            past = (*past[1 - _REMEMBERED :], now)
        return StepWatch(past, now, moved_at_s, watch.is_settled or is_still), None
    if step is None:
        past_w, last_w = [each.household_w for each in watch.past], watch.last.household_w
        before_w = _Range(
            min(*past_w, last_w), sorted(past_w)[len(past_w) // 2], max(*past_w, last_w), last_w
        )
        step, elapsed_s = _Step(before_w, now.at_s), 0.0

    if not change.is_telling and abs(change.offered_w) < STEP_W:
        # So far only what follows the house has moved, so the house may have.
        least_w, usual_w, most_w, last_w = step.household_w
        wider_w = _Range(min(least_w, now.household_w), usual_w, max(most_w, now.household_w), last_w)
        step = replace(step, household_w=wider_w)
    unexplained_w = change.unexplained_w(step.household_w)
    agrees, contradicts = change.judged(step.household_w, unexplained_w)
    agreed_s = step.agreed_s + elapsed_s * agrees
    contradicted_s, age_s = (step.contradicted_s + elapsed_s) * contradicts, now.at_s - step.began_s
    verdict, may_end = None, is_still or age_s >= _HURRIES_AFTER_S
    if may_end and agrees and agreed_s >= _AGREES_AFTER_S:
        verdict = Verdict(agreed=change.witnesses(unexplained_w))
    elif may_end and contradicted_s >= _CONTRADICTS_AFTER_S:
        verdict = change.blame(unexplained_w, agreed_at_s)._replace(share=unexplained_w / change.step_w)
        # If they have agreed in between, it is the household that has moved since.
        if step.agreed_s >= _A_WHILE_S or not (watch.is_settled or verdict.is_plain):
            verdict = None
    elif not may_end or age_s < (_GIVES_UP_AFTER_S if contradicts or agrees else _CONTRADICTS_AFTER_S):
        step = _Step(step.household_w, step.began_s, agreed_s, contradicted_s)
        return StepWatch(watch.past, now, moved_at_s, watch.is_settled, step), None
    return StepWatch((now,), now, moved_at_s, is_still), verdict


def _has_moved(last: Balance, now: Balance) -> bool:
    moved_w = sum(abs(now.devices_w[key] - power_w) for key, power_w in last.devices_w.items())
    offered_a = sum(abs(now.offers_a[name] - offer_a) for name, offer_a in last.offers_a.items())
    return moved_w + offered_a * 3 * VOLTS + abs(now.switched_w - last.switched_w) > STEP_W / 2


class _Change:
    """What each witness says has happened between two moments."""

    def __init__(self, site: Site, before: Balance, now: Balance) -> None:
        self._site, self._before, self._now = site, before, now
        self._moved_w = {key: now.devices_w[key] - power_w for key, power_w in before.devices_w.items()}
        self._devices_w = sum(self._moved_w.values())
        self.size_w = max([abs(self._devices_w), *map(abs, self._moved_w.values())])
        # A battery follows the house, and so does an inverter that holds the meter at zero.
        self._is_held = max(abs(before.meter_w), abs(now.meter_w)) < STEP_W / 2
        followers = ("battery", "inverter") if self._is_held else ("battery",)
        own_w = [moved_w for key, moved_w in self._moved_w.items() if key.kind not in followers]
        self.is_telling = max([abs(sum(own_w)), *map(abs, own_w)]) >= STEP_W
        self.offered_w = self._offered_w(now.offers_a)
        self._switched_w = now.switched_w - before.switched_w
        self.step_w = max(*self._moved_w.values(), self._devices_w, self.offered_w, self._switched_w, key=abs)
        self.is_step = abs(self.step_w) >= STEP_W

    def unexplained_w(self, before_w: _Range) -> float:
        """A load that was switched may have followed, or may have been idle."""
        changes_w = (self._now.household_w - each_w for each_w in (before_w.usual, before_w.last))
        return min((each_w - load_w for each_w in changes_w for load_w in (0.0, self._switched_w)), key=abs)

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
        least_w, most_w = (
            before_w.least + min(0.0, self._switched_w),
            before_w.most + max(0.0, self._switched_w),
        )
        if not least_w - tolerance_w <= household_w <= most_w + tolerance_w:
            # A car need not take what it is offered, so the meter must show that it does.
            share = unexplained_w / self.offered_w if abs(self.offered_w) >= STEP_W else 0.0
            return False, self.is_telling or (0.1 < share < 1.25 and abs(unexplained_w) >= STEP_W)
        if not has_moved or abs(unexplained_w) > tolerance_w:
            return False, False
        is_askew = most_w - least_w < 2 * _NOISE_W and self._is_askew()
        # A meter that stands still would fit a load that has taken over from a car.
        is_dead = self._now.meter_w == self._before.meter_w and abs(self._devices_w) >= STEP_W
        return not is_askew and not is_dead, is_askew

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
            if by_meter + 0.02 < by_itself and by_meter < _FITS:
                return Verdict((METER,) * (abs(meter_w) >= STEP_W), key)
        if not self.is_telling:
            return Verdict()
        if not meter_w:
            return Verdict(blamed=METER, suspicion=Suspicion.STUCK, is_plain=is_offered)
        batteries = [key for key in self._moved_w if key.kind == "battery"]
        if batteries and self._is_held:
            return Verdict(blamed=batteries[0])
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
            abs(power_w - answer_w * phases / 3) / abs(answer_w) + rarity
            for answer_w in answers_w
            if abs(answer_w) >= STEP_W
            for phases, rarity in ((3, 0.0), (1, 0.07), (2, 0.1))
        )
