"""What a station can do, and the charging profiles that it is sent.

OCPP has no watchdog. A profile therefore has two periods, the limit and then the failsafe current, and the
box renews it before the second begins.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, Self

from steuerbox.config.devices import VOLTS

STEP_A = 0.1
CAPABILITY_KEYS = (
    "ChargeProfileMaxStackLevel",
    "ChargingScheduleAllowedChargingRateUnit",
    "ConnectorSwitch3to1PhaseSupported",
)
_LEAD_S = 3 * 3600
"""A schedule starts this long ago, so that it is in force even on a clock that is set to the wrong zone."""
_HIGHEST_LEVEL = 20


@dataclass(frozen=True)
class Capabilities:
    stack_level: int = 0
    watts_only: bool = False
    switches_phases: bool = False
    most_measurands: int | None = None
    sample_s: int = 0
    connectors: int | None = None

    @classmethod
    def of(cls, configuration: Mapping[str, str]) -> Self:
        """Stations differ in how they capitalise keys and values."""
        given = {key.lower(): value.strip().lower() for key, value in configuration.items()}

        def count(key: str) -> int:
            text = given.get(key.lower(), "")
            return int(text) if text.isdecimal() and len(text) < 10 else 0

        units = {unit.strip() for unit in given.get("chargingscheduleallowedchargingrateunit", "").split(",")}
        return cls(
            stack_level=min(count("ChargeProfileMaxStackLevel"), _HIGHEST_LEVEL),
            watts_only=bool(units & {"power", "w"}) and not units & {"current", "a"},
            switches_phases=given.get("connectorswitch3to1phasesupported") == "true",
            most_measurands=count("MeterValuesSampledDataMaxLength") or None,
            sample_s=count("MeterValueSampleInterval"),
            connectors=count("NumberOfConnectors") or None,
        )


@dataclass(frozen=True)
class Limit:
    current_a: float
    failsafe_a: float | None
    """None: a relative profile, which has no clock to fall by."""
    phases: int | None = None
    """Given only to a station that switches."""
    watts_on_phases: int | None = None
    """For a station that takes only watts: how many phases they are spread over."""
    transaction: int | None = None
    """Set for a station that follows only a profile that names the running transaction."""


def round_down(current_a: float) -> float:
    return math.floor(round(current_a / STEP_A, 6)) / 10


def time_text(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def profiles_for(
    limit: Limit, connector: int, level: int, now_s: float, lasts_s: int
) -> list[dict[str, Any]]:
    """`now_s` is the Unix time on the station's clock."""

    def period(start_s: int, current_a: float) -> dict[str, Any]:
        rate = round(current_a * VOLTS * limit.watts_on_phases) if limit.watts_on_phases else current_a
        return {
            "start_period": start_s,
            "limit": rate,
            "number_phases": limit.phases or limit.watts_on_phases,
        }

    periods = [period(0, limit.current_a)]
    schedule = {
        "charging_rate_unit": "W" if limit.watts_on_phases else "A",
        "charging_schedule_period": periods,
    }
    if limit.failsafe_a is not None:
        schedule["start_schedule"] = time_text(now_s - _LEAD_S)
        periods.append(period(_LEAD_S + lasts_s, limit.failsafe_a))
    default = {
        "charging_profile_id": connector,
        "stack_level": level,
        "charging_profile_purpose": "TxDefaultProfile",
        "charging_profile_kind": "Relative" if limit.failsafe_a is None else "Absolute",
        "charging_schedule": schedule,
    }
    if limit.transaction is None:
        return [default]
    own = {"charging_profile_id": 100 + connector, "charging_profile_purpose": "TxProfile"}
    return [default | own | {"transaction_id": limit.transaction}, default]
