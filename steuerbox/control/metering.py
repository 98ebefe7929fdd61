"""How much energy a wallbox has delivered since the last cycle."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta
from decimal import Decimal

from clscore.times import Instant
from steuerbox.config.devices import VOLTS, ChargerSettings
from steuerbox.model.readings import ChargerReading

# Some stations report only every quarter-hour, and the grid's voltage may be a tenth above its nominal value.
_LAG = timedelta(minutes=16)
_TOLERANCE = 1.15


@dataclass(frozen=True)
class Counter:
    """The last reading of the lifetime counter. It is stored, so a restart loses no energy."""

    wh: Decimal
    at: Instant = field(compare=False)
    fell_from_wh: Decimal | None = None
    """If it comes back to this in one step, its fall was a wrong reading and no reset."""


def delivered(
    settings: ChargerSettings, last: Counter | None, reading: ChargerReading, now: datetime, elapsed_s: float
) -> tuple[float, Counter | None]:
    """The energy in Wh, and the counter to go on from."""
    if reading.meter_wh is None:
        # Where there is a counter, it will tell later what happened in between.
        return (0.0 if last else _estimate_w(settings, reading) * elapsed_s / 3600), last
    wh = reading.meter_wh
    if last is None:
        return 0.0, Counter(wh, now)
    if wh <= last.wh:
        return 0.0, Counter(wh, now, last.fell_from_wh or (last.wh if wh < last.wh else None))
    counter = Counter(wh, now)
    step_wh = float(wh - (last.fell_from_wh if last.fell_from_wh and wh >= last.fell_from_wh else last.wh))
    hours = (max(now - last.at, timedelta(seconds=elapsed_s)) + _LAG) / timedelta(hours=1)
    is_possible = 0 <= step_wh <= settings.max_a * settings.phases * VOLTS * _TOLERANCE * hours
    return (step_wh if is_possible else 0.0), counter


def _estimate_w(settings: ChargerSettings, reading: ChargerReading) -> float:
    if reading.power_w is not None:
        return max(0.0, reading.power_w)
    return (reading.accepted_a or 0.0) * settings.phases * VOLTS if reading.plugged else 0.0
