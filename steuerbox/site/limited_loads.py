"""A load that runs by itself and takes a limit in watts, such as a heat pump with a digital interface."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from clscore.config import Settings


class LimitedLoadSettings(Settings):
    rated_w: float = Field(gt=0, le=1e6)
    """Its greatest electrical power."""
    least_w: float = Field(0, ge=0, le=1e6)
    """It cannot run on less, so a smaller share goes to other devices."""
    phases: Literal[1, 2, 3] = 3
    """How many phases are wired."""
    priority: int = Field(0, ge=-100, le=100)
    """When power is short, a higher number is served first."""


@dataclass(frozen=True)
class LimitedLoadReading:
    """Whatever is unknown or stale is None. While it is offline or refuses, it counts at its rating."""

    online: bool = False
    problem: str | None = None
    power_w: float | None = None
    accepted_limit_w: float | None = None
    """The limit that it has confirmed. None while online: it is not limited."""
    refused: bool = False
    failsafe_w: float | None = None
    """The failsafe limit that it has confirmed on this connection."""
