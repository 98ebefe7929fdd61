"""What a board's driver must do: switch and read numbered channels."""

from collections.abc import Mapping
from typing import Protocol


class BoardError(Exception):
    """Its text tells the installer why."""


class Pins(Protocol):
    """True is a coil with current, or a closed input. Every method raises BoardError."""

    poll_s: float

    async def outputs(self, at_first: Mapping[int, bool]) -> dict[int, bool]:
        """Reads them back. A board that must be given values when it is taken over gets `at_first`."""

    async def inputs(self) -> dict[int, bool]: ...

    async def write(self, channel: int, on: bool) -> None: ...

    def close(self) -> None: ...
