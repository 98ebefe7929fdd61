"""PV inverters and batteries: their settings, what they report and what they are told."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

from pydantic import Field

from clscore.config import Settings
from steuerbox.site.modbus import ModbusSettings


class InverterSettings(Settings):
    peak_w: float = Field(gt=0, le=1e7)
    """The power of the modules, to which a feed-in limit in percent refers."""
    max_w: float | None = Field(None, gt=0, le=1e7)
    """The inverter's own AC rating; needed only if it does not report one."""
    failsafe_s: int = Field(120, ge=10, le=3600)
    """How long a limit outlasts a silent box."""


class SunSpecInverterSettings(InverterSettings, ModbusSettings):
    driver: Literal["sunspec"]


class BatterySettings(Settings):
    capacity_wh: float = Field(gt=0, le=1e8)
    """The usable capacity."""
    max_charge_w: float = Field(gt=0, le=1e7)
    """The most that it charges with."""
    max_discharge_w: float = Field(gt=0, le=1e7)
    """The most that it discharges with."""
    reserve_percent: float = Field(10, ge=0, le=100)
    """The box never discharges it below this."""
    efficiency: float = Field(0.9, gt=0, le=1)
    """Of a round trip."""
    wear_eur_per_kwh: float = Field(0.05, ge=0, le=10)
    """What each discharged kilowatt-hour costs in battery life."""
    priority: int = Field(0, ge=-100, le=100)
    """When there is not enough for all, a higher number is served first."""
    may_feed_cars: bool = False
    """Whether it may discharge into a wallbox."""
    failsafe_s: int = Field(120, ge=10, le=3600)
    """How long a setpoint outlasts a silent box; then the battery follows the house again."""


class SunSpecBatterySettings(BatterySettings, ModbusSettings):
    driver: Literal["sunspec"]


@dataclass(frozen=True)
class InverterReading:
    """Whatever is unknown or stale is None."""

    online: bool = False
    problem: str | None = None
    produced_w: float | None = None
    """Positive while it produces."""
    produced_wh: Decimal | None = None
    max_w: float | None = None
    can_limit: bool = False
    accepted_limit_w: float | None = None
    """The limit that it has confirmed. None while online: it is not limited."""
    refused: bool = False
    failsafe_w: float | None = None
    """The failsafe limit that it has confirmed on this connection."""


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
class BatteryReading:
    """Whatever is unknown or stale is None."""

    online: bool = False
    problem: str | None = None
    power_w: float | None = None
    """Positive while it charges."""
    soc_percent: float | None = None
    can_control: bool = False
    accepted: BatterySetpoint | None = None
    """The range that it has confirmed, after rounding to its own steps."""
    refused: bool = False
