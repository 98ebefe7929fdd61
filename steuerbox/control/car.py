"""What the box finds out about the plugged-in car by watching it."""

from dataclasses import dataclass, replace

from steuerbox.site.chargers import MIN_CURRENT_A, ChargerReading

_SETTLED_AFTER_S = 60.0
_FLOWING_A = 1.0
_FLOWING_W = 100.0
_TOLERANCE_A = 1.5


@dataclass(frozen=True)
class ObservedCar:
    offered_a: float = 0.0
    steady_s: float = 0.0
    """How long the offer, and whether the car draws at all, have stayed the same."""
    is_drawing: bool | None = None
    phases: int | None = None
    max_a: float | None = None
    """Known once the car has taken less than it was offered."""

    @property
    def is_idle(self) -> bool:
        return self.offered_a > 0 and self.is_drawing is False and self.steady_s >= _SETTLED_AFTER_S


def observe(car: ObservedCar, reading: ChargerReading, elapsed_s: float) -> ObservedCar:
    if not reading.plugged or reading.accepted_a is None:
        return ObservedCar() if reading.plugged is False else car
    is_drawing = None if reading.power_w is None else reading.power_w > _FLOWING_W
    is_steady = is_drawing == car.is_drawing and abs(reading.accepted_a - car.offered_a) < _TOLERANCE_A
    steady_s = min(car.steady_s + elapsed_s, _SETTLED_AFTER_S) if is_steady else 0.0
    car = replace(car, offered_a=reading.accepted_a, steady_s=steady_s, is_drawing=is_drawing)
    flowing_a = [current_a for current_a in reading.currents_a or () if current_a > _FLOWING_A]
    if not flowing_a:
        return car
    # More than expected counts at once, for the limits' sake; less only once the car has settled.
    phases, max_a, drawn_a = car.phases, car.max_a, max(flowing_a)
    if phases is not None or steady_s >= _SETTLED_AFTER_S:
        phases = max(phases or 0, len(flowing_a))
    if max_a is not None and drawn_a > max_a + _TOLERANCE_A:
        max_a = None
    if steady_s >= _SETTLED_AFTER_S and drawn_a < min(car.offered_a, max_a or car.offered_a) - _TOLERANCE_A:
        max_a = max(MIN_CURRENT_A, drawn_a)
    return replace(car, phases=phases, max_a=max_a)
