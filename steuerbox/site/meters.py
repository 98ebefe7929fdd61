"""The meter at the grid connection: its settings and what it reports."""

from dataclasses import dataclass
from decimal import Decimal
from typing import Literal

from clscore.config import Settings
from clscore.messages.base import Name
from steuerbox.site.modbus import ModbusSettings


class MeterSettings(Settings):
    """A grid meter sees the whole site, wallboxes included."""


class ModbusMeterSettings(MeterSettings, ModbusSettings):
    driver: Literal["modbus"]
    model: Name
    """The name of its register map, such as "eastron-sdm630"."""
    reversed: bool = False
    """The meter is wired or counts the other way round, so that it shows import as negative."""


class SunSpecMeterSettings(MeterSettings, ModbusSettings):
    driver: Literal["sunspec"]
    reversed: bool = False
    """The meter shows import as negative, as SolarEdge's do."""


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
