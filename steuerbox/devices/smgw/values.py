"""What the three makes have in common: OBIS codes, units, and the choice of a meter."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from decimal import Decimal

from clscore.errors import Failure

_WH = 30
_FIELDS = {"1": "import_wh", "2": "export_wh"}
_TOTAL = re.compile(r"01000([12])0800ff(?:\..*)?|1-0:([12])\.8\.0(?:\*255)?", re.IGNORECASE)
_WINDOW = timedelta(seconds=9)
"""One percent of a quarter-hour."""


def field_of(obis: str) -> str | None:
    """The field of `MeterValue` for a total of energy, written in hexadecimal or with dots."""
    match = _TOTAL.fullmatch(obis.strip())
    return _FIELDS[match[1] or match[2]] if match else None


def watt_hours(value: str | int, scaler: str | int, unit: str | int) -> Decimal:
    if int(unit) != _WH or abs(int(scaler)) > 9:
        raise Failure(
            f"energy comes in the unit {unit!r:.10} with the scaler {scaler!r:.10}; 30 (Wh) is known"
        )
    return Decimal(str(value)).scaleb(int(scaler))


def is_outside_window(due: datetime, captured: datetime) -> bool:
    return abs(captured - due) > _WINDOW


def choose_meter(names: Sequence[str], wanted: str | None) -> str:
    """Never guesses among several: the wrong meter's values would look right."""
    fitting = sorted({name for name in names if _plain(wanted or "") in _plain(name)})
    if len(fitting) != 1:
        seen = ", ".join(repr(name[:60]) for name in sorted(set(names))[:10]) or "none"
        raise Failure(f"set gateway_meter.meter to exactly one of the meters that this login sees: {seen}")
    return fitting[0]


def _plain(name: str) -> str:
    return name.replace(" ", "").lower()
