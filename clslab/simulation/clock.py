"""Virtual time: an event loop that jumps to its next timer, and the clocks that the box reads."""

import asyncio
import contextlib
import selectors
from collections.abc import Iterator
from datetime import datetime, timedelta
from unittest.mock import patch

from clscore.errors import Failure

_BOOT_TAKES_S = 20.0


class VirtualClock:
    """`elapsed_s` is the truth. The box sees a wall clock that may be wrong, and a clock since its boot."""

    def __init__(self, start: datetime) -> None:
        self.start = start
        self.elapsed_s = 0.0
        self.wall_error_s = 0.0
        self._epoch_s = start.timestamp()
        self._booted_s = 0.0

    def now(self) -> datetime:
        return self.at(self.elapsed_s)

    def at(self, elapsed_s: float) -> datetime:
        return self.start + timedelta(seconds=elapsed_s)

    def monotonic_s(self) -> float:
        return self.elapsed_s - self._booted_s + _BOOT_TAKES_S

    def boot(self) -> None:
        self._booted_s = self.elapsed_s

    @contextlib.contextmanager
    def installed(self) -> Iterator[None]:
        """For the whole process, since the box's code knows nothing of a simulation."""
        with (
            patch("time.time", lambda: self._epoch_s + self.elapsed_s + self.wall_error_s),
            patch("time.monotonic", self.monotonic_s),
            patch("steuerbox.store.commands.read_boot_id", lambda: f"boot at {self._booted_s}"),
        ):
            yield


class _SkippingSelector(selectors.SelectSelector):
    """Nothing comes from outside, so that a run repeats exactly."""

    def __init__(self, clock: VirtualClock) -> None:
        super().__init__()
        self._clock = clock

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        if timeout is None:
            raise Failure("the simulation waits for something that no timer will bring")
        self._clock.elapsed_s += timeout
        return []


class VirtualLoop(asyncio.SelectorEventLoop):
    def __init__(self, clock: VirtualClock) -> None:
        self._virtual = clock
        super().__init__(_SkippingSelector(clock))

    def time(self) -> float:
        return self._virtual.elapsed_s
