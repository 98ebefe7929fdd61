"""Which contact of an output moves next. No I/O; times are monotonic seconds."""

import math

from steuerbox.site.codings import Step, looseness, pattern_of, safe_path
from steuerbox.site.relays import OutputSettings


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
