"""What is set for each kind of device, whichever protocol it speaks."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from clscore.config import Settings

VOLTS = 230.0
MIN_CURRENT_A = 6.0
"""IEC 61851 cannot signal less."""


class ChargerSettings(Settings):
    phases: Literal[1, 2, 3] = 3
    """How many phases are wired."""
    max_a: float = Field(16, ge=MIN_CURRENT_A, le=80)
    """The most that the wallbox's own circuit may carry."""
    failsafe_a: float = Field(MIN_CURRENT_A, ge=0)
    """What the wallbox falls to when the box goes silent: 0, or 6 and more."""
    failsafe_s: int = Field(60, ge=10, le=600)
    """How long the wallbox waits for a silent box before it falls to `failsafe_a`."""
    rotation: Literal["L1L2L3", "L2L3L1", "L3L1L2", "L1L3L2", "L2L1L3", "L3L2L1"] = "L1L2L3"
    """The grid's phases on the wallbox's first, second and third terminal."""
    priority: int = Field(0, ge=-100, le=100)
    """When there is not enough for all, a higher number is served first."""
    phase_switching: bool = False
    """The station is fitted and set up to switch between one and three phases, and may do so."""

    @property
    def grid_phases(self) -> tuple[int, ...]:
        """For each wired terminal, the grid's phase as 0, 1 or 2. A one-phase charge uses the first."""
        return tuple(int(digit) - 1 for digit in self.rotation[1::2])[: self.phases]

    @model_validator(mode="after")
    def _switching_is_possible(self) -> Self:
        if self.phase_switching and self.phases != 3:
            raise ValueError("phase_switching needs phases = 3")
        return self

    @model_validator(mode="after")
    def _failsafe_is_possible(self) -> Self:
        if self.failsafe_a and not MIN_CURRENT_A <= self.failsafe_a <= self.max_a:
            raise ValueError(f"failsafe_a must be 0, or between 6 and max_a ({self.max_a:g})")
        return self


class MeterSettings(Settings):
    """A grid meter sees the whole site, wallboxes included."""


class InverterSettings(Settings):
    stores_limits: ClassVar[bool] = False
    """It keeps a failsafe limit of its own, and a limit until it is told that it has ended."""

    peak_w: float = Field(gt=0, le=1e7)
    """The power of the modules, to which a feed-in limit in percent refers."""
    max_w: float | None = Field(None, gt=0, le=1e7)
    """The inverter's own AC rating; needed only if it does not report one."""
    failsafe_s: int = Field(120, ge=10, le=3600)
    """How long a limit outlasts a silent box."""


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


class LimitedLoadSettings(Settings):
    rated_w: float = Field(gt=0, le=1e6)
    """Its greatest electrical power."""
    least_w: float = Field(0, ge=0, le=1e6)
    """It cannot run on less, so a smaller share goes to other devices."""
    phases: Literal[1, 2, 3] = 3
    """How many phases are wired."""
    priority: int = Field(0, ge=-100, le=100)
    """When power is short, a higher number is served first."""
