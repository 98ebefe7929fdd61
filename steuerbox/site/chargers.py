"""Wallboxes: their settings, what they report and what they are told."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from clscore.address import Address
from clscore.config import Settings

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
    """How long the wallbox waits before it does so."""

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


class KebaSocketSettings(Settings):
    listen: Annotated[Address, BeforeValidator(lambda text: Address.parse(text, KEBA_PORT))] = Address(
        "127.0.0.1", KEBA_PORT
    )
    """The box's own address in the wallboxes' network. All KEBA stations share this socket."""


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
    meter_wh: Decimal | None = None
    """The lifetime counter."""


@dataclass(frozen=True)
class ChargerSetpoint:
    current_a: float
    """For each phase: 0, or 6 and more."""
    failsafe_a: float
    """Lower than configured while a grid limit needs it, so that a dead box cannot undo the limit."""
