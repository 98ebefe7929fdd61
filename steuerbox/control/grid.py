"""What the traffic light means in watts, now and ahead."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

from clscore.messages.commands import GridStateCommand, Light


@dataclass(frozen=True)
class GridLimit:
    state: Light = Light.GREEN
    max_w: float | None = None
    until: datetime | None = None
    command_id: str | None = None


@dataclass(frozen=True)
class GridOutlook:
    commands: tuple[GridStateCommand, ...]
    """Oldest first."""
    yellow_w: float

    def at(self, moment: datetime) -> GridLimit:
        command = self._winner(moment)
        if command is None:
            return GridLimit()
        limit = self._meaning(command)
        changes = (when for when in self._edges_after(moment) if self._meaning(self._winner(when)) != limit)
        return GridLimit(*limit, until=next(changes, None), command_id=command.id)

    def lowest_w(self, start: datetime, end: datetime) -> float | None:
        moments = [start, *(when for when in self._edges_after(start) if when < end)]
        return lowest(self._meaning(self._winner(when))[1] for when in moments)

    def _winner(self, moment: datetime) -> GridStateCommand | None:
        return next((command for command in reversed(self.commands) if command.covers(moment)), None)

    def _meaning(self, command: GridStateCommand | None) -> tuple[Light, float | None]:
        if command is None or command.state is Light.GREEN:
            return Light.GREEN, None
        if command.state is Light.RED:
            return Light.RED, 0.0
        return Light.YELLOW, self.yellow_w if command.limit_w is None else command.limit_w

    def _edges_after(self, moment: datetime) -> list[datetime]:
        edges = {when for command in self.commands for when in (command.start, command.until)}
        return sorted(when for when in edges if when is not None and when > moment)


def lowest(limits: Iterable[float | None]) -> float | None:
    """None is no limit."""
    return min((limit for limit in limits if limit is not None), default=None)
