"""What the box finds out about the plugged-in car by watching it."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

from steuerbox.config.devices import MIN_CURRENT_A, VOLTS
from steuerbox.model.readings import FLOWING_W, ChargerReading

_SETTLED_AFTER_S = 60.0
_FLOWING_A = 1.0
_TOLERANCE_A = 1.5
MOST_WAKE_UPS = 3
_WAKING_PAUSE_S = 20.0
# A station may report no car during the pause, and for a moment after it.
_WAKING_GRACE_S = 15.0
_TRY_AGAIN_AFTER_S = 1800.0


class Rest(Enum):
    """Why a car takes nothing of what it is offered."""

    FULL = auto()
    ASLEEP = auto()


@dataclass(frozen=True)
class ObservedCar:
    offered_a: float = 0.0
    steady_s: float = 0.0
    """How long the offer, and whether the car draws at all, have stayed the same."""
    is_drawing: bool | None = None
    phases: int | None = None
    shown_phases: int | None = None
    """The most that it has been seen to use, even for a moment. `phases` waits until it has settled."""
    max_a: float | None = None
    """Known once the car has taken less than it was offered."""
    station_phases: int | None = None
    phases_for_s: float = math.inf
    """How long ago the station switched its phases."""
    still_s: float = 0.0
    """How long it has been since an offer or the drawing began or ended."""
    has_drawn: bool = False
    """Since the present offer began."""
    wake_ups: int = 0
    waking_s: float = 0.0
    """What is left of the present wake-up."""
    rest: Rest | None = None

    def unlearned(self) -> "ObservedCar":
        """For a wallbox whose meter has turned out to lie."""
        return replace(self, phases=None, shown_phases=None, max_a=None, rest=None, wake_ups=0)

    @property
    def is_being_woken(self) -> bool:
        return self.waking_s > _WAKING_GRACE_S

    @property
    def is_idle(self) -> bool:
        return self.offered_a > 0 and self.is_drawing is False and self.still_s >= _SETTLED_AFTER_S


def observe(
    car: ObservedCar, reading: ChargerReading, elapsed_s: float, is_checked: bool = False
) -> ObservedCar:
    """`is_checked`: a grid meter would notice if the wallbox's own meter lost a phase.

    Without that, a car on two phases counts on three.
    """
    if reading.plugged is False and not car.waking_s:
        return ObservedCar()
    if car.waking_s:
        car = replace(car, waking_s=max(0.0, car.waking_s - elapsed_s))
    if not reading.plugged or reading.accepted_a is None:
        return car
    is_drawing = None if reading.power_w is None else reading.power_w > FLOWING_W
    is_steady = is_drawing == car.is_drawing and abs(reading.accepted_a - car.offered_a) < _TOLERANCE_A
    steady_s = min(car.steady_s + elapsed_s, _SETTLED_AFTER_S) if is_steady else 0.0
    is_still = is_drawing == car.is_drawing and (reading.accepted_a > 0) == (car.offered_a > 0)
    has_switched = car.station_phases not in (None, reading.phases)
    car = _watch_sleep(
        replace(
            car,
            offered_a=reading.accepted_a,
            steady_s=0.0 if has_switched else steady_s,
            is_drawing=is_drawing,
            station_phases=reading.phases,
            phases_for_s=0.0 if has_switched else car.phases_for_s + elapsed_s,
            still_s=car.still_s + elapsed_s if is_still else 0.0,
        )
    )
    flowing_a = [current_a for current_a in reading.currents_a or () if current_a > _FLOWING_A]
    # A car uses the first terminals, so a gap is the meter's.
    shown = max((at + 1 for at, each in enumerate(reading.currents_a or ()) if each > _FLOWING_A), default=0)
    if reading.currents_a is None and car.is_drawing and car.offered_a and car.steady_s >= _SETTLED_AFTER_S:
        shown = min(3, math.ceil((reading.power_w or 0.0) / (car.offered_a * VOLTS) - 0.15))
    if shown > (car.shown_phases or 0) and reading.phases != 1:
        car = replace(car, shown_phases=shown)
    if not flowing_a:
        return car
    # More than expected counts at once, for the limits' sake; less only once the car has settled.
    phases, max_a, drawn_a = car.phases, car.max_a, max(flowing_a)
    is_settled = car.steady_s >= _SETTLED_AFTER_S
    if phases is not None or (is_settled and reading.phases != 1):
        phases = max(phases or 0, 3 if shown == 2 and not is_checked else shown)
    if is_checked and is_settled and reading.phases != 1 and shown < (phases or 0):
        phases, car = shown, replace(car, shown_phases=shown)
    if max_a is not None and drawn_a > max_a + _TOLERANCE_A:
        max_a = None
    if is_settled and drawn_a < min(car.offered_a, max_a or car.offered_a) - _TOLERANCE_A:
        max_a = max(MIN_CURRENT_A, drawn_a)
    return replace(car, phases=phases, max_a=max_a)


def _watch_sleep(car: ObservedCar) -> ObservedCar:
    """A car that stops by itself is full. One that never starts may wake when the offer is made anew."""
    if car.is_drawing:
        return replace(car, has_drawn=car.offered_a > 0, wake_ups=0, rest=None)
    if not car.offered_a:
        # Without an offer it cannot show that it wants more.
        return replace(car, has_drawn=False, rest=car.rest if car.still_s < _TRY_AGAIN_AFTER_S else None)
    if not car.is_idle or car.rest or car.waking_s:
        return car
    if car.has_drawn or car.wake_ups == MOST_WAKE_UPS:
        return replace(car, rest=Rest.FULL if car.has_drawn else Rest.ASLEEP, wake_ups=MOST_WAKE_UPS)
    if car.still_s < _SETTLED_AFTER_S * (1 + car.wake_ups):
        return car
    return replace(car, wake_ups=car.wake_ups + 1, waking_s=_WAKING_PAUSE_S + _WAKING_GRACE_S, still_s=0.0)
