"""An electric car behind any simulated wallbox. Time is an argument, in seconds of any steady clock."""

from dataclasses import dataclass, field

VOLTS = 230.0
_LEAST_PILOT_A = 6.0


@dataclass
class Car:
    """Takes the offered current after a start-up delay and a ramp, and follows a lower offer at once."""

    capacity_wh: float = 60_000.0
    stored_wh: float = 0.0
    phases: int = 3
    max_a: float = 16.0
    start_delay_s: float = 2.0
    ramp_a_per_s: float = 16.0
    current_a: float = field(default=0.0, init=False)
    """What it draws on each of its phases."""
    _target_a: float = field(default=0.0, init=False)
    _starts_at: float = field(default=0.0, init=False)
    _time: float | None = field(default=None, init=False)

    @property
    def full(self) -> bool:
        return self.stored_wh >= self.capacity_wh

    @property
    def power_w(self) -> float:
        return self.current_a * VOLTS * self.phases

    @property
    def currents_a(self) -> tuple[float, float, float]:
        return (self.current_a, self.current_a * (self.phases > 1), self.current_a * (self.phases > 2))

    def offer(self, current_a: float, now: float) -> None:
        """The wallbox signals this current from `now` on."""
        self.advance(now)
        if not self._target_a:
            self._starts_at = now + self.start_delay_s
        self._target_a = min(current_a, self.max_a) if current_a >= _LEAST_PILOT_A else 0.0
        self.current_a = min(self.current_a, self._target_a)

    def advance(self, now: float) -> None:
        """Charges up to `now`. One long step gives the same energy as many short ones."""
        since = now if self._time is None else self._time
        self._time = max(since, now)
        drawing_s = now - max(since, self._starts_at)
        if drawing_s <= 0 or self.full:
            return
        ramp_s = min(drawing_s, (self._target_a - self.current_a) / self.ramp_a_per_s)
        reached_a = min(self._target_a, self.current_a + drawing_s * self.ramp_a_per_s)
        charge_as = (self.current_a + reached_a) / 2 * ramp_s + reached_a * (drawing_s - ramp_s)
        self.stored_wh = min(self.capacity_wh, self.stored_wh + charge_as * VOLTS * self.phases / 3600)
        self.current_a = 0.0 if self.full else reached_a
