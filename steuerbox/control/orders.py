"""What one cycle tells the devices, and why."""

from collections.abc import Mapping
from dataclasses import dataclass

from steuerbox.config.codings import Step
from steuerbox.control.limits import Key
from steuerbox.control.reasons import Cap, Why
from steuerbox.model.setpoints import BatterySetpoint, ChargerSetpoint, InverterSetpoint


@dataclass(frozen=True)
class Orders:
    caps: Mapping[str, Cap]
    setpoints: Mapping[str, ChargerSetpoint]
    inverters: Mapping[str, InverterSetpoint]
    batteries: Mapping[str, BatterySetpoint]
    outputs: Mapping[str, Step]
    limited_loads: Mapping[str, float | None]
    whys: Mapping[Key, Why]
    """For the devices other than wallboxes, whose caps say it."""
