"""A station's one socket: the car, the transaction, the status and the meter."""

import time
from datetime import UTC, datetime

from clslab.devices.car import VOLTS, Car
from clslab.devices.ocpp.profiles import Payload, Profiles
from clslab.devices.ocpp.quirks import Quirks

_MAX_A = 16.0


class Socket:
    def __init__(self, quirks: Quirks) -> None:
        self.profiles = Profiles(quirks)
        self.car: Car | None = None
        self.transaction: int | None = None
        self.started_s: float | None = None
        self.meter_wh = 939_000.0
        self._quirks = quirks
        self._car_phases = 3

    @property
    def now_s(self) -> float:
        return time.time() + self._quirks.clock_ahead_s

    @property
    def timestamp(self) -> str:
        return datetime.fromtimestamp(self.now_s, UTC).isoformat(timespec="milliseconds")

    @property
    def limit(self) -> tuple[float, int]:
        return self.profiles.limit(self.now_s, self.started_s, _MAX_A, self._car_phases)

    @property
    def status(self) -> str:
        if self.car is None:
            return "Available"
        if self.transaction is None:
            return "Preparing"
        return "SuspendedEVSE" if not self.limit[0] else "Charging" if self.car.current_a else "SuspendedEV"

    def plug(self, car: Car | None) -> None:
        self.advance()
        self.car, self._car_phases = car, car.phases if car else 3

    def end_transaction(self) -> None:
        self.transaction = self.started_s = None
        self.profiles.clear({"chargingProfilePurpose": "TxProfile"})

    def advance(self) -> tuple[float, float, float]:
        """Returns the currents."""
        if (car := self.car) is None:
            return (0.0, 0.0, 0.0)
        before_wh, (current_a, phases) = car.stored_wh, self.limit
        car.offer(0 if self.transaction is None else current_a, time.monotonic())
        car.phases = min(self._car_phases, phases)
        self.meter_wh += car.stored_wh - before_wh
        return car.currents_a

    def sample(self, measurands: list[str]) -> Payload:
        currents = dict(zip(("L1", "L2", "L3"), self.advance(), strict=True))
        powers = [{"value": f"{sum(currents.values()) * VOLTS:.0f}", "unit": "W"}]
        if not self._quirks.sends_totals:
            powers = [
                {"value": f"{a * VOLTS / 1000:.3f}", "unit": "kW", "phase": p} for p, a in currents.items()
            ]
        known = {
            "Energy.Active.Import.Register": [{"value": f"{self.meter_wh:.0f}", "unit": "Wh"}],
            "Power.Active.Import": powers,
            "Current.Import": [{"value": f"{a:.2f}", "unit": "A", "phase": p} for p, a in currents.items()],
        }
        if self._quirks.energy_only:
            measurands = ["Energy.Active.Import.Register"]
        values = [value | {"measurand": name} for name in measurands for value in known.get(name, [])]
        return {"timestamp": self.timestamp, "sampledValue": values}
