"""Wallboxes: their settings, what they report and what they are told."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from clscore.address import Address
from clscore.config import Settings
from clscore.messages.base import Name
from steuerbox.site.modbus import ModbusSettings

VOLTS = 230.0
MIN_CURRENT_A = 6.0
"""IEC 61851 cannot signal less."""
KEBA_PORT = 7090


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


class KebaUdpSettings(ChargerSettings):
    driver: Literal["keba-udp"]
    address: Annotated[Address, BeforeValidator(lambda text: Address.parse(text, KEBA_PORT))]
    """The station's IP address; the port is 7090 unless given."""
    serial: str | None = None
    """If given, a station with another serial number is refused."""


class ModbusChargerSettings(ChargerSettings, ModbusSettings):
    driver: Literal["modbus"]
    model: Name
    """The name of its register map, such as "keba-p40"."""
    serial: str | None = None
    """If given, a station with another serial number is refused."""


class KebaSocketSettings(Settings):
    listen: Annotated[Address, BeforeValidator(lambda text: Address.parse(text, KEBA_PORT))] = Address(
        "127.0.0.1", KEBA_PORT
    )
    """The box's own address in the wallboxes' network. All KEBA stations share this socket."""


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
    """The station refuses or ignores its limit, so it may draw `accepted_a` or more."""
    serial: str | None = None
    """The station's own, which names its meter in the records."""
    rfid_tag: str | None = None
    """The card that authorised the running charge."""
    signed_records: tuple[SignedRecord, ...] = ()
    """The latest few, oldest first. They stay in later readings, so a reader must skip those it knows."""


@dataclass(frozen=True)
class ChargerSetpoint:
    current_a: float
    """For each phase: 0, or 6 and more."""
    failsafe_a: float
    """Lower than configured while a grid limit needs it, so that a dead box cannot undo the limit."""
    phases: Literal[1, 3] | None = None
    """None: as it is. While a station is on more phases than this, its driver keeps it paused."""
