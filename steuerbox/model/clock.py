"""The time by which commands begin and end. It runs on the monotonic clock whatever the wall clock does."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

JUMP = timedelta(seconds=2)
CLOCK_IS_SET_FROM = datetime(2025, 1, 1, tzinfo=UTC)
"""A clock that shows an earlier time has never been set."""
_EPOCH = datetime.fromtimestamp(0, UTC)


@dataclass(frozen=True)
class SteadyClock:
    now: datetime = _EPOCH
    monotonic_s: float | None = None
    """None after a power cut: `now` is then the last time that is known to have passed."""
    skew: timedelta = timedelta(0)
    """How far it is ahead of the wall clock."""
    is_confirmed: bool = False
    """By an outside source, since the power came on. Until then a wall clock that is ahead is believed."""

    @property
    def checked(self) -> datetime:
        """The one time for limits and plans. Without a source, a wall clock that is set at all counts."""
        wall = self.now - self.skew
        return self.now if self.is_confirmed or wall < CLOCK_IS_SET_FROM else wall

    def expected(self, monotonic_s: float) -> datetime:
        elapsed_s = 0.0 if self.monotonic_s is None else monotonic_s - self.monotonic_s
        return self.now + timedelta(seconds=elapsed_s)

    def ticked(self, wall: datetime, monotonic_s: float) -> "SteadyClock":
        expected = self.expected(monotonic_s)
        if abs(wall - expected) <= JUMP or (wall > expected and not self.is_confirmed):
            skew = timedelta(0)
        elif abs(wall + self.skew - expected) <= JUMP:
            skew = self.skew
        else:
            skew = expected - wall
        return SteadyClock(wall + skew, monotonic_s, skew, self.is_confirmed)

    def confirmed(self, true_time: datetime, tolerance: timedelta) -> "SteadyClock":
        """Within the tolerance, which allows for a late message, the nearer of the box's clocks is kept."""
        wall = self.now - self.skew
        nearer = min(wall, self.now, key=lambda own: abs(own - true_time))
        now = nearer if abs(nearer - true_time) <= tolerance else true_time
        return replace(self, now=now, skew=now - wall, is_confirmed=True)
