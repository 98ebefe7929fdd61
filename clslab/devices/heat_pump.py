"""A heat pump with two SG-Ready 1.1 inputs. Time is an argument, in seconds of any steady clock."""

from dataclasses import dataclass, field


@dataclass
class HeatPump:
    """Contact 1 limits its power. Contact 2 alone has it fill its buffer tank at full power."""

    rated_w: float = 6000.0
    dimmed_w: float = 4200.0
    usual_w: float = 1500.0
    """What keeps the house warm."""
    buffer_wh: float = 6000.0
    stored_wh: float = 0.0
    mode: str = field(default="normal", init=False)
    _time: float | None = field(default=None, init=False)

    @property
    def limit_w(self) -> float | None:
        return self.dimmed_w if self.mode == "limited" else None

    @property
    def power_w(self) -> float:
        if self.mode == "boost":
            return self.rated_w if self.stored_wh < self.buffer_wh else self.usual_w
        if self.stored_wh > 0:
            return 0.0
        return self.usual_w if self.limit_w is None else min(self.usual_w, self.limit_w)

    def signal(self, first: bool, second: bool, now: float) -> None:
        self.advance(now)
        self.mode = "limited" if first else "boost" if second else "normal"

    def advance(self, now: float) -> None:
        hours = 0.0 if self._time is None else (now - self._time) / 3600
        self._time = now
        self.stored_wh = min(max(self.stored_wh + (self.power_w - self.usual_w) * hours, 0), self.buffer_wh)
