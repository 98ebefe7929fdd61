"""The way back from a grid limit: to the §14a minimum at once, and the rest in steps."""

import random
from dataclasses import dataclass
from datetime import datetime, timedelta

from steuerbox.config.grid import GridTerms

# Few enough that reporting each one costs little traffic.
_STEPS = 10


@dataclass(frozen=True)
class RampUp:
    from_w: float
    to_w: float
    begins: datetime
    ends: datetime

    @classmethod
    def of(cls, limit_w: float, terms: GridTerms, now: datetime) -> "RampUp | None":
        """None where the site is released at once."""
        from_w = max(limit_w, terms.yellow_w)
        if terms.minimum_w is None or from_w >= terms.full_w or terms.ramp_s + terms.ramp_offset_s == 0:
            return None
        begins = now + random_delay(terms, now, terms.ramp_offset_s)
        return cls(from_w, terms.full_w, begins, begins + timedelta(seconds=terms.ramp_s))

    def at(self, moment: datetime) -> float | None:
        if moment >= self.ends:
            return None
        done = sum(edge <= moment for edge in self.edges())
        return self.from_w + round((self.to_w - self.from_w) * done / _STEPS)

    def edges(self) -> list[datetime]:
        return [self.begins + (self.ends - self.begins) * step / _STEPS for step in range(1, _STEPS + 1)]


def random_delay(terms: GridTerms, occasion: datetime, longest_s: float) -> timedelta:
    """The same for one box and occasion, so that a restart does not draw again."""
    return timedelta(seconds=random.Random(f"{terms.seed} {occasion.timestamp()}").uniform(0, longest_s))
