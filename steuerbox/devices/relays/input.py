"""What a group of input contacts says: debounced, and a set limit when unreadable. No I/O."""

from clscore.causes import Cause
from steuerbox.site.codings import Step, looseness
from steuerbox.site.relays import InputReading, InputSettings


class Input:
    def __init__(self, settings: InputSettings) -> None:
        self.settings = settings
        self._step: Step | None = None
        self._seen: Step | None = None
        self._seen_since_s = 0.0
        self._problem: str | None = None
        self._failing_since_s = 0.0

    def see(self, closed: dict[str, bool], now_s: float) -> None:
        pattern = self.settings.pattern(closed)
        step = self.settings.table.get(pattern)
        if step is None:
            return self.fail(
                Cause(
                    "relay.unknown-pattern",
                    "the contacts show {pattern}, which has no meaning; check the wiring",
                    pattern=pattern,
                ),
                now_s,
            )
        in_force = self.reading(now_s).step
        if step != self._seen:
            self._seen, self._seen_since_s = step, now_s
        if looseness(step) <= looseness(in_force) or now_s >= self._seen_since_s + self.settings.debounce_s:
            self._step, self._problem = step, None

    def fail(self, problem: str, now_s: float) -> None:
        if self._problem is None:
            self._failing_since_s = now_s
        self._problem, self._seen = problem, None

    def reading(self, now_s: float) -> InputReading:
        fallback = self.settings.fallback
        if self._step is None:
            return InputReading(fallback, True, self._problem)
        if self._problem and now_s >= self._failing_since_s + self.settings.fallback_after_s:
            # A broken wire must not lift a limit that is stricter than the fallback.
            return InputReading(min(fallback, self._step, key=looseness), True, self._problem)
        return InputReading(self._step, False, self._problem)
