"""What the devices report. Whatever is unknown or stale is None, and import is positive."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from decimal import Decimal
from typing import TypedDict

from steuerbox.config.codings import Step
from steuerbox.model.setpoints import BatterySetpoint

FLOWING_W = 100.0
"""A wallbox that shows no more than this is not charging."""


@dataclass(frozen=True)
class SignedRecord:
    """A meter record that the station signed itself, exactly as it came."""

    data: str
    """Usually OCMF."""
    public_key: str | None = None
    transaction: str | None = None


@dataclass(frozen=True)
class ChargerReading:
    """What a wallbox last reported. Whatever is unknown or stale is None."""

    online: bool = False
    problem: str | None = None
    """Why it is offline or faulty, in words for the installer."""
    plugged: bool | None = None
    accepted_a: float | None = None
    """The limit that the station has confirmed, with or without a car; 0 when blocked."""
    failsafe_a: float | None = None
    """The failsafe current that it last confirmed, kept while it is offline. None: it has no failsafe."""
    hardware_max_a: float | None = None
    """The limit of cable and switches."""
    power_w: float | None = None
    currents_a: tuple[float, float, float] | None = None
    """On the wallbox's own terminals; `ChargerSettings.grid_phases` maps them to the grid."""
    meter_wh: Decimal | None = None
    """The lifetime counter. A station without one gives that of the charge, which starts again at 0."""
    phases: int | None = None
    """How many phases the station has confirmed that it offers. None: all that are wired."""
    can_switch_phases: bool = False
    switch_pause_s: float = 0.0
    """The least time between two switches. The driver holds it, and keeps the old phases until then."""
    step_a: float = 0.001
    """The driver rounds a setpoint down to a multiple of this."""
    refused: bool = False
    """The station itself refuses its limit or shows a higher one, so it may draw `accepted_a` or more."""
    serial: str | None = None
    """The station's own, which names its meter in the records."""
    rfid_tag: str | None = None
    """The card that authorised the running charge."""
    has_meter: bool = True
    """False only for a station that is known to have none, and not for one whose meter is silent."""
    signed_records: tuple[SignedRecord, ...] = ()
    """The latest few, oldest first. They stay in later readings, so a reader must skip those it knows."""
    measured_at_s: float | None = None
    """When power and currents were measured, on the monotonic clock. Needed where that can be long ago."""


@dataclass(frozen=True)
class MeterReading:
    """Import is positive. Whatever is unknown or stale is None."""

    online: bool = False
    problem: str | None = None
    power_w: float | None = None
    currents_a: tuple[float, float, float] | None = None
    """On L1, L2 and L3; negative on a phase that exports."""
    import_wh: Decimal | None = None
    export_wh: Decimal | None = None
    measured_at_s: float | None = None
    """When it was read, on the monotonic clock; tells whether it can show a new setpoint yet."""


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


@dataclass(frozen=True)
class OutputReading:
    online: bool = False
    problem: str | None = None
    step: Step | None = None
    """What the contacts say, as the board confirmed it. None while unknown."""
    holding: bool = False
    """A looser step waits for the hold time to pass."""


@dataclass(frozen=True)
class InputReading:
    step: Step
    """Always the one to obey: the fallback when the contacts cannot be read."""
    is_fallback: bool = False
    problem: str | None = None


@dataclass(frozen=True)
class RelayReadings:
    outputs: Mapping[str, OutputReading] = field(default_factory=dict)
    inputs: Mapping[str, InputReading] = field(default_factory=dict)
    spare: Mapping[str, bool | None] = field(default_factory=dict)
    """Whether each relay that belongs to no output is closed. Commands may switch these. None: unknown."""

    def output(self, name: str) -> OutputReading:
        return self.outputs.get(name, OutputReading())


class Readings(TypedDict):
    """The devices' part of a snapshot."""

    chargers: Mapping[str, ChargerReading]
    meter: MeterReading | None
    inverters: Mapping[str, InverterReading]
    batteries: Mapping[str, BatteryReading]
    limited_loads: Mapping[str, LimitedLoadReading]
    relays: RelayReadings
