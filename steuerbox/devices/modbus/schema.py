"""What a register map says about a make. docs/register-maps.md explains the format."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from clscore.config import Settings
from steuerbox.devices.modbus.registers import LONGEST_READ, Condition, Number, Register

Sum = Annotated[
    tuple[Number, ...],
    BeforeValidator(lambda given: [given] if isinstance(given, dict) else given),
    Field(min_length=1, max_length=3),
]
"""One register, or up to three that are added up."""
PerPhase = tuple[Number, Number, Number]
Text = Annotated[str, Field(min_length=1, max_length=200, pattern=r"^[^\x00-\x1f\x7f-\x9f]*$")]


class LineHabits(Settings):
    unit: int = Field(1, ge=0, le=255)
    baud: int = Field(9600, ge=300, le=921_600)
    serial_format: Literal["8N1", "8N2", "8E1", "8O1"] = "8N1"
    gap_s: float = Field(0, ge=0, le=1)
    """Between any two requests."""
    write_gap_s: float = Field(0, ge=0, le=5)
    longest_read: int = Field(LONGEST_READ, ge=1, le=LONGEST_READ)
    """The most registers that neighbouring values are joined to."""
    function_16: bool = False
    """Single registers are written with function 16 rather than 6."""


class Target(Number):
    """A register that is written."""

    @model_validator(mode="after")
    def _is_writable(self) -> Self:
        if self.table != "holding" or self.mask or self.unit is not None:
            raise ValueError("is written, so it must be a whole holding register of the device's own unit")
        return self


class Constant(Target):
    value: Decimal

    @model_validator(mode="after")
    def _fits(self) -> Self:
        self.encode(self.value)
        return self


class Setting(Settings):
    write: Target | None = None
    read: Number | None = None
    max: Decimal = Field(gt=0, le=100_000)
    """The most that the register takes; the driver writes no more."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.write:
            self.write.encode(self.max)
        return self


class Current(Setting):
    write: Target
    max: Decimal = Field(ge=6, le=80)

    @model_validator(mode="after")
    def _can_signal_the_least_current(self) -> Self:
        if 6 % self.write.step:
            raise ValueError("write.scale must be the amperes of one step, such as 1, 0.1 or 0.001")
        return self


class ReadBack(Setting):
    read: Number


class Release(Settings):
    """For a station that cannot be paused by a current of 0."""

    allow: Constant
    block: Constant
    allowed: Condition
    """Holds while the station offers current to a car."""


class Watchdog(Settings):
    timeout_s: ReadBack
    current_a: ReadBack | None = None
    """Without it, the station stops charging when the watchdog runs out."""
    fed_by_reads: bool = False
    heartbeat: Constant | None = None
    feed_s: float = Field(20, ge=1, le=200)
    """The longest time between two writes of the current and the heartbeat."""
    save: Constant | None = None
    """Makes the station keep the two settings through a power cut."""


class PhaseSwitch(Settings):
    one: Constant
    three: Constant
    is_one: Condition
    pause_s: float = Field(ge=0, le=3600)
    """The least time between two switches."""
    prepare: Constant | None = None
    needs: Condition | None = None


class _Readings(Settings):
    def registers(self) -> Iterator[Register]:
        for _, given in self:
            if isinstance(given, tuple):
                yield from given


class ChargerMeter(_Readings):
    power_w: Sum | None = None
    currents_a: PerPhase | None = None
    energy_wh: Sum | None = None


class MeterVariant(ChargerMeter):
    when: Condition
    """If it holds when the station is identified, this table replaces `meter`."""


class Alarm(Condition):
    text: Text
    ignores_limit: bool = False


class _Map(Settings):
    version: Literal[1]
    name: Text
    line: LineHabits = LineHabits()
    identity: tuple[Condition, ...] = Field(min_length=1, max_length=10)
    """All must hold before anything is written or believed."""
    serial: Register | None = None


class ChargerMap(_Map):
    kind: Literal["charger"]
    plugged: Condition
    hardware_max_a: Number | None = None
    current_a: Current
    release: Release | None = None
    watchdog: Watchdog | None = None
    phases: PhaseSwitch | None = None
    prepare: tuple[Constant, ...] = Field((), max_length=10)
    meter: ChargerMeter = ChargerMeter()
    meter_variants: tuple[MeterVariant, ...] = Field((), max_length=10)
    alarms: tuple[Alarm, ...] = Field((), max_length=10)


class GridMeter(_Readings):
    power_w: Sum
    currents_a: PerPhase | None = None
    phase_power_w: PerPhase | None = None
    """Gives the currents their sign."""
    import_wh: Sum | None = None
    export_wh: Sum | None = None


class MeterMap(_Map):
    kind: Literal["meter"]
    meter: GridMeter
