"""The Charger for one socket of a station: what is known of it, and which limit it is due. No I/O."""

import asyncio
import logging
import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from clscore.causes import Cause
from steuerbox.config.devices import VOLTS
from steuerbox.devices.ocpp.descriptor import OcppChargerSettings
from steuerbox.devices.ocpp.metering import Metering, Sample
from steuerbox.devices.ocpp.profiles import STEP_A, Capabilities, Limit, round_down
from steuerbox.devices.ocpp.wire import Status
from steuerbox.model.readings import ChargerReading, SignedRecord
from steuerbox.model.setpoints import ChargerSetpoint

log = logging.getLogger(__name__)

_SETPOINT_LIFE_S = 5.0
_RAISE_GAP_S = 5.0
"""Many stations write each profile to flash memory."""
_RETRY_REFUSED_S = 15.0
_RETRY_START_S = 30.0
_CAR_FOLLOWS_S = 20.0
_TOLERANCE_A = 1.5
_SWITCH_PAUSE_S = 300.0
_IDLE = {"Available", "Preparing", "SuspendedEV", "SuspendedEVSE", "Finishing", "Reserved"}
_NO_TRANSACTION = {"Available", "Preparing", "Finishing", "Reserved"}
_PLUGGED = {"Available": False, "Reserved": False} | dict.fromkeys(
    ("Preparing", "Charging", "SuspendedEV", "SuspendedEVSE", "Finishing"), True
)


@dataclass(frozen=True)
class StoredTransaction:
    """What outlasts a restart of the box."""

    only_level_0: bool = False
    transaction: int | None = None
    """The latest one, also after its end, as its signed values may come late."""
    is_running: bool = False
    tag: str | None = None
    started_at: float | None = None
    public_key: str | None = None
    capabilities: Capabilities = field(default_factory=Capabilities)
    needs_own_profile: bool = False
    """The station does not apply a default profile to a running transaction."""
    phases: int | None = None
    """What a station that switches was last set to."""
    car_phases: int | None = None
    """At a station that takes only watts, once the car has shown that it uses fewer than are wired."""


class OcppCharger:
    def __init__(self, name: str, settings: OcppChargerSettings, on_change: Callable[[], None]) -> None:
        self.name = name
        self.settings = settings
        self.memory = StoredTransaction()
        self.metering = Metering()
        self.saw_start = False
        """Otherwise a running transaction may have a profile from before the box started."""
        self.signed: deque[SignedRecord] = deque(maxlen=8)
        self.offline_because: str | None = Cause("ocpp.not-connected", "the station has not connected yet")
        self.station_fault: str | None = None
        self.on_setpoint: Callable[[], None] = lambda: None
        self._on_change = on_change
        self._setpoint: ChargerSetpoint | None = None
        self._setpoint_at_s = self._switched_at_s = self._start_asked_at_s = -math.inf
        self._status: Status | None = None
        self._accepted: Limit | None = None
        self._accepted_at_s = self._retry_at_s = -math.inf
        self._earlier_limits: deque[tuple[float, float]] = deque(maxlen=64)
        """When each of the last limits was replaced, and its current."""
        self._must_resend = False
        self._refusal: str | None = None
        self._announced = self.read()

    async def run(self) -> None:
        """The central system does the talking, as sockets share their station's connection."""
        await asyncio.get_running_loop().create_future()

    def allow(self, setpoint: ChargerSetpoint) -> None:
        self._setpoint, self._setpoint_at_s = setpoint, time.monotonic()
        if self.due_limit() or self.start_is_due():
            self.on_setpoint()

    def read(self) -> ChargerReading:
        refused = self._refusal is not None
        failsafe_a = self._accepted.failsafe_a if self._accepted and not refused else None
        if self.offline_because:
            return ChargerReading(problem=self.offline_because, failsafe_a=failsafe_a)
        flow = self.metering.flow(self.status in _IDLE, time.monotonic())
        return ChargerReading(
            online=True,
            problem=self._problem(),
            plugged=_PLUGGED.get(self.status),
            accepted_a=self._limit_in_force_a(),
            failsafe_a=failsafe_a,
            power_w=flow.power_w,
            currents_a=flow.currents_a,
            meter_wh=self.metering.meter_wh,
            phases=self._accepted.phases if self._accepted else None,
            can_switch_phases=self._switches_phases,
            switch_pause_s=_SWITCH_PAUSE_S if self._switches_phases else 0.0,
            step_a=STEP_A,
            refused=refused,
            rfid_tag=self.memory.tag if self.memory.is_running else None,
            signed_records=tuple(self.signed),
            measured_at_s=flow.measured_at_s,
        )

    def announce(self) -> None:
        reading = replace(self.read(), power_w=None, currents_a=None, meter_wh=None, measured_at_s=None)
        before, self._announced = self._announced, reading
        if reading.problem and reading.problem != before.problem:
            log.warning("%s: %s", self.name, reading.problem)
        if reading != before:
            self._on_change()

    def connected(self) -> None:
        self.offline_because, self._must_resend, self._retry_at_s = None, True, -math.inf

    def rebooted(self) -> None:
        """Its profiles may be gone."""
        self._accepted = self._status = self.station_fault = None
        self.metering.forget_flow()

    def take_status(self, status: Status) -> None:
        if self._status is None or status.status != self._status.status:
            self.metering.forget_flow()
        if status.status == "Available":
            self._start_asked_at_s = -math.inf
        self._status = status

    def take_sample(self, sample: Sample, stamp: float | None) -> dict[str, Any]:
        """Returns what to remember, so that the next profile takes effect where this one has none."""
        now_s = time.monotonic()
        self.metering.register.offer(self._limit_in_force_a(), self._phases)
        self.metering.take(sample, stamp, now_s)
        sample, limit_a, phases = self.metering.flow(False, now_s), self._limit_in_force_a(), self._phases
        if sample.measured_at_s is None or limit_a is None:
            return {}
        # A tenth is taken off, as the real voltage may be that much higher.
        drawn_a = max(sample.currents_a or [(sample.power_w or 0) / (1.1 * VOLTS * phases)])
        if drawn_a <= max([limit_a, *self._limits_a_around(sample.measured_at_s)]) + _TOLERANCE_A:
            return {}
        in_use = sum(current_a > _TOLERANCE_A for current_a in sample.currents_a or ())
        if self.capabilities.watts_only and 0 < in_use < (self.memory.car_phases or phases):
            return {"car_phases": in_use}
        return {"needs_own_profile": True}

    def due_limit(self) -> Limit | None:
        now_s, held = time.monotonic(), self._accepted
        if (wanted := self._wanted(now_s)) is None or now_s < self._retry_at_s:
            return None
        if held is None or self._must_resend:
            return wanted
        age_s = now_s - self._accepted_at_s
        if wanted == held:
            return wanted if held.failsafe_a is not None and age_s >= self.settings.failsafe_s / 3 else None
        only_rises = (
            0 < held.current_a < wanted.current_a and replace(held, current_a=wanted.current_a) == wanted
        )
        return None if only_rises and age_s < _RAISE_GAP_S else wanted

    def limit_sent(self) -> None:
        """Until an answer comes, either limit may be in force."""
        self._must_resend = True

    def limit_accepted(self, limit: Limit, sent_at_s: float) -> None:
        now_s, before_a = time.monotonic(), self._limit_in_force_a()
        if before_a != limit.current_a:
            self._earlier_limits.append((now_s, math.inf if before_a is None else before_a))
        if self._accepted and limit.phases != self._accepted.phases:
            self._switched_at_s = now_s
        self._accepted, self._accepted_at_s, self._must_resend, self._refusal = limit, sent_at_s, False, None
        self.metering.register.offer(limit.current_a, self._phases)

    def limit_refused(self, answer: str) -> None:
        self._refusal, self._retry_at_s = answer, time.monotonic() + _RETRY_REFUSED_S

    def start_is_due(self) -> bool:
        """Only under a limit, so that the car never starts at full power."""
        is_waiting = self.status == "Preparing"
        has_current = bool(self._limit_in_force_a()) and not self._must_resend
        is_wanted = self._wanted(time.monotonic()) is not None and self.settings.remote_start
        return (
            is_waiting
            and has_current
            and is_wanted
            and time.monotonic() >= self._start_asked_at_s + _RETRY_START_S
        )

    def start_asked(self) -> None:
        self._start_asked_at_s = time.monotonic()

    def can_do_without(self, purpose: str) -> bool:
        """Whether profiles that others may have left can be cleared without loosening the limit."""
        if self._accepted is None or self._must_resend:
            return False
        if purpose != "TxProfile":
            return True
        # That of a running transaction is replaced. One whose id is unknown goes once it is seen not to hold.
        return not self.memory.is_running and (
            self.status in _NO_TRANSACTION or self.memory.needs_own_profile
        )

    @property
    def capabilities(self) -> Capabilities:
        return self.memory.capabilities

    @property
    def status(self) -> str:
        return self._status.status if self._status else ""

    @property
    def _switches_phases(self) -> bool:
        return self.settings.phase_switching and self.capabilities.switches_phases

    @property
    def _phases(self) -> int:
        return (self._switches_phases and self.memory.phases) or self.settings.phases

    def _wanted(self, now_s: float) -> Limit | None:
        setpoint, settings = self._setpoint, self.settings
        if setpoint is None or now_s > self._setpoint_at_s + _SETPOINT_LIFE_S:
            return None
        current_a, phases = min(setpoint.current_a, settings.max_a), None
        if self._switches_phases:
            phases = self._phases
            if setpoint.phases and now_s >= self._switched_at_s + _SWITCH_PAUSE_S:
                phases = setpoint.phases
            if setpoint.phases and phases > setpoint.phases:
                current_a = 0.0
        memory = self.memory
        has_own_profile = memory.is_running and (memory.needs_own_profile or not self.saw_start)
        return Limit(
            round_down(current_a),
            round_down(setpoint.failsafe_a) if settings.profile_kind == "absolute" else None,
            phases,
            min(memory.car_phases or 3, phases or settings.phases) if self.capabilities.watts_only else None,
            memory.transaction if has_own_profile else None,
        )

    def _limit_in_force_a(self) -> float | None:
        if (held := self._accepted) is None:
            return None
        has_run_out = time.monotonic() >= self._accepted_at_s + self.settings.failsafe_s
        return held.failsafe_a if has_run_out and held.failsafe_a is not None else held.current_a

    def _limits_a_around(self, at_s: float) -> list[float]:
        """The earlier limits that a car may still have followed then, or since."""
        return [current_a for until_s, current_a in self._earlier_limits if until_s >= at_s - _CAR_FOLLOWS_S]

    def _problem(self) -> str | None:
        if self._refusal:
            return Cause(
                "ocpp.limit-refused",
                "the station refuses its limit ({answer}); switch smart charging on in the station",
                answer=self._refusal,
            )
        if (count := self.capabilities.connectors) and self.settings.connector > count:
            return f"the station has no connector {self.settings.connector}"
        return self.station_fault or (fault_of(self._status) if self._status else None)


def fault_of(status: Status) -> str | None:
    if status.status == "Unavailable":
        return Cause("ocpp.unavailable", "the station is set to unavailable")
    if status.status != "Faulted":
        return None
    codes = " ".join(filter(None, (status.error_code, status.vendor_error_code)))
    return Cause("ocpp.fault", "the station reports the fault {fault}", fault=repr(codes[:100]))
