"""What one cycle tells the devices, and why."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from steuerbox.config.codings import Step
from steuerbox.model.reasons import Cap, DeviceKey, Explanation


@dataclass(frozen=True)
class ChargerSetpoint:
    current_a: float
    """For each phase: 0, or 6 and more."""
    failsafe_a: float
    """Lower than configured while a grid limit needs it, so that a dead box cannot undo the limit."""
    phases: Literal[1, 3] | None = None
    """None: as it is. While a station is on more phases than this, its driver keeps it paused."""


@dataclass(frozen=True)
class InverterSetpoint:
    limit_w: float | None = None
    """The most that it may produce. None: no limit."""


@dataclass(frozen=True)
class BatterySetpoint:
    """The range in which the battery follows the house by itself. Charging is positive; None is no bound.

    `max_w=0` forbids charging and `min_w=0` discharging. A positive `min_w` forces a charge, from the grid
    if need be, and a negative `max_w` a discharge. Where the two conflict, `max_w` wins.
    """

    min_w: float | None = None
    max_w: float | None = None


@dataclass(frozen=True)
class Setpoints:
    caps: Mapping[str, Cap]
    chargers: Mapping[str, ChargerSetpoint]
    inverters: Mapping[str, InverterSetpoint]
    batteries: Mapping[str, BatterySetpoint]
    outputs: Mapping[str, Step]
    spare_relays: Mapping[str, bool]
    """Whether each relay that a command drives by itself is to be closed."""
    limited_loads: Mapping[str, float | None]
    explanations: Mapping[DeviceKey, Explanation]
    """For the devices other than wallboxes, whose caps say it."""
