"""A station's charging profiles, and the current that they add up to."""

from datetime import datetime
from typing import Any

from clslab.devices.car import VOLTS
from clslab.devices.ocpp.quirks import Quirks

Payload = dict[str, Any]
HIGHEST_LEVEL = 3


class Profiles:
    def __init__(self, quirks: Quirks) -> None:
        self.installed: list[Payload] = []
        self._quirks = quirks

    def install(self, profile: Payload, transaction: int | None) -> bool:
        quirks, schedule = self._quirks, profile["chargingSchedule"]
        purpose, level = profile["chargingProfilePurpose"], profile["stackLevel"]
        starts = [period["startPeriod"] for period in schedule["chargingSchedulePeriod"]]
        if (
            quirks.refuses_profiles
            or level > (0 if quirks.only_level_0 else HIGHEST_LEVEL)
            or (quirks.watts_only and schedule["chargingRateUnit"] != "W")
            or (
                purpose == "TxProfile"
                and (transaction is None or profile.get("transactionId") != transaction)
            )
            or starts[:1] != [0]
            or starts != sorted(set(starts))
        ):
            return False
        self.clear({"id": profile["chargingProfileId"]})
        self.clear({"chargingProfilePurpose": purpose, "stackLevel": level})
        self.installed.append(profile)
        return True

    def clear(self, request: Payload) -> bool:
        keys = {
            "id": "chargingProfileId",
            "chargingProfilePurpose": "chargingProfilePurpose",
            "stackLevel": "stackLevel",
        }
        before = self.installed
        self.installed = [
            each for each in before if any(each[keys[key]] != request[key] for key in keys.keys() & request)
        ]
        return len(self.installed) < len(before)

    def limit(
        self, now_s: float, started_s: float | None, max_a: float, car_phases: int
    ) -> tuple[float, int]:
        """Amperes and phases. Both times are Unix times on the station's clock."""
        found: dict[str, tuple[float, int]] = {}
        for profile in sorted(self.installed, key=lambda profile: profile["stackLevel"]):
            purpose, kind = profile["chargingProfilePurpose"], profile["chargingProfileKind"]
            schedule = profile["chargingSchedule"]
            begin_s = now_s if started_s is None else started_s
            if kind == "Absolute" and "startSchedule" in schedule:
                begin_s = datetime.fromisoformat(schedule["startSchedule"]).timestamp()
            begun = [
                each for each in schedule["chargingSchedulePeriod"] if each["startPeriod"] <= now_s - begin_s
            ]
            if begun and not {purpose, kind} & set(self._quirks.ignores):
                phases = begun[-1].get("numberPhases", 3) if self._quirks.switches_phases else 3
                per_ampere = VOLTS * min(phases, car_phases) if schedule["chargingRateUnit"] == "W" else 1
                found[purpose] = float(begun[-1]["limit"]) / per_ampere, phases
        current_a, phases = found.get("TxProfile") or found.get("TxDefaultProfile") or (max_a, 3)
        current_a = min(current_a, max_a, found.get("ChargePointMaxProfile", (max_a,))[0])
        return (current_a if current_a >= 6 else 0.0), phases
