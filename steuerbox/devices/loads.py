"""What the cycle needs from the drivers of relays and of loads that take a limit in watts."""

from collections.abc import Mapping
from typing import Protocol

from steuerbox.site.codings import Step
from steuerbox.site.limited_loads import LimitedLoadReading
from steuerbox.site.relays import RelayReadings


class Relays(Protocol):
    def read(self) -> RelayReadings: ...

    def allow(self, steps: Mapping[str, Step]) -> None:
        """Called in every cycle, with a step for each output."""


class LimitedLoad(Protocol):
    def read(self) -> LimitedLoadReading: ...

    def allow(self, limit_w: float | None) -> None:
        """Called in every cycle. None: no limit."""
