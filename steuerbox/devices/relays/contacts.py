"""What a group of contacts does over time, without I/O: an output's next move, an input's settled step."""

import math

from clscore.causes import Cause
from steuerbox.config.codings import Step, looseness, pattern_of, safe_path
from steuerbox.config.relays import InputSettings, OutputSettings
from steuerbox.model.readings import InputReading


class Output:
    def __init__(self, settings: OutputSettings) -> None:
        self.settings = settings
        self.wanted: Step | None = None
        self.goal: Step | None = None
        """What the contacts say or are on their way to. It follows `wanted` as the hold time permits."""
        self._goal_since_s = -math.inf

    def restore(self, step: Step, now_s: float) -> None:
        """The hold time starts anew, so that a box that restarts again and again does not rattle."""
        if step in self.settings.table.values():
            self.goal, self._goal_since_s = step, now_s

    def advance(self, now_s: float) -> None:
        if self.wanted is None or self.wanted == self.goal:
            return
        is_stricter = self.goal is None or looseness(self.wanted) < looseness(self.goal)
        if is_stricter or now_s >= self._goal_since_s + self.settings.hold_s:
            self.goal, self._goal_since_s = self.wanted, now_s

    def goal_positions(self) -> dict[str, bool]:
        return (
            {} if self.goal is None else self.settings.positions(pattern_of(self.settings.table, self.goal))
        )

    def next_move(self, closed: dict[str, bool]) -> tuple[str, bool] | None:
        """One contact, and whether it closes."""
        if self.goal is None:
            return None
        table = self.settings.table
        here, end = self.settings.pattern(closed), pattern_of(table, self.goal)
        # Only a pattern that the box never sets can lack a safe way out.
        following = self.settings.positions((safe_path(table, here, end) or [end])[0])
        return next(((name, to) for name, to in following.items() if closed[name] != to), None)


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
