"""What a wallbox's registers mean and what they should hold, by its map. Without I/O."""

import math
from collections.abc import Iterator
from decimal import Decimal
from typing import NamedTuple

from clscore.causes import Cause
from steuerbox.config.devices import MIN_CURRENT_A, VOLTS
from steuerbox.devices.energy_register import EnergyRegister
from steuerbox.devices.modbus.descriptor import ModbusChargerSettings
from steuerbox.devices.modbus.keeper import Goal, Keeper
from steuerbox.devices.modbus.registers import Register
from steuerbox.devices.modbus.schema import (
    ChargerMap,
    ChargerMeter,
    Constant,
    ReadBack,
    Release,
    Setting,
    Watchdog,
)
from steuerbox.devices.modbus.values import Values, as_float
from steuerbox.model.readings import ChargerReading
from steuerbox.model.setpoints import ChargerSetpoint

LIMIT, RELEASE, PHASES, SAVE = "limit", "release", "phase switch", "order to save"
FAILSAFE, TIMEOUT, HEARTBEAT = "failsafe current", "watchdog time", "heartbeat"

STALE_S = 30.0
_IDLE_A = 1.0
_PREPARE_EVERY_S = 300.0

REST_S = 5.0
"""Without current before and after the switch, so that no contact moves under load."""
_CONFIRM_S = 30.0
_LEAST_PAUSE_S = 60.0


class PhaseStep(NamedTuple):
    paused: bool
    switch_to: int | None = None


class PhaseSwitcher:
    def __init__(self, pause_s: float) -> None:
        self.pause_s = max(pause_s, _LEAST_PAUSE_S)
        self.failed = False
        self._switched_at = -math.inf
        self._asked_for: int | None = None
        self._idle_since: float | None = None

    def step(self, wanted: int | None, actual: int | None, is_idle: bool, now: float) -> PhaseStep:
        """`is_idle`: the station has confirmed a pause, and the car draws nothing."""
        self._idle_since = (now if self._idle_since is None else self._idle_since) if is_idle else None
        since_s = now - self._switched_at
        if self._asked_for is not None:
            if since_s < (REST_S if actual == self._asked_for else _CONFIRM_S):
                return PhaseStep(paused=True)
            self.failed, self._asked_for = actual != self._asked_for, None
        if wanted in (None, actual):
            self.failed = False
            return PhaseStep(paused=False)
        if actual is None or since_s < self.pause_s:
            return PhaseStep(paused=wanted == 1)
        has_rested = self._idle_since is not None and now - self._idle_since >= REST_S
        return PhaseStep(paused=True, switch_to=wanted if has_rested else None)

    def switched(self, phases: int, now: float) -> None:
        self._asked_for, self._switched_at = phases, now


class Station:
    def __init__(self, device: ChargerMap, settings: ModbusChargerSettings) -> None:
        self.values = Values(STALE_S)
        self.keeper = Keeper()
        self.meter: ChargerMeter = device.meter
        self.can_switch = False
        self.failsafe_a: float | None = None
        self._map = device
        self._settings = settings
        self._switcher = PhaseSwitcher(device.phases.pause_s if device.phases else 0)
        self._register = EnergyRegister()
        self._has_changed_watchdog = False

    def fast_registers(self) -> Iterator[Register]:
        device = self._map
        yield device.plugged
        yield from filter(None, (device.current_a.read, device.release and device.release.allowed))
        yield from self.meter.registers()
        yield from device.alarms
        if device.phases and self.can_switch:
            yield device.phases.is_one

    def slow_registers(self) -> Iterator[Register]:
        if self._map.hardware_max_a:
            yield self._map.hardware_max_a
        if watchdog := self._map.watchdog:
            yield from (each.read for each in (watchdog.timeout_s, watchdog.current_a) if each)

    def next_write(self, setpoint: ChargerSetpoint, now: float) -> Goal | None:
        return self.keeper.next_write(list(self._goals(setpoint, now)), now)

    def written(self, goal: Goal, now: float, refusal: str | None) -> None:
        self.keeper.written(goal, now, refusal)
        self._has_changed_watchdog |= goal.name in (FAILSAFE, TIMEOUT)
        if goal.name == PHASES and self._map.phases:
            self._switcher.switched(1 if goal.target is self._map.phases.one else 3, now)

    def review(self, now: float) -> None:
        """Call it after new values have come."""
        if watchdog := self._map.watchdog:
            timeout_s = self.values.number(watchdog.timeout_s.read)
            current_a = self.values.number(watchdog.current_a.read) if watchdog.current_a else Decimal(0)
            if timeout_s is not None:
                # A time that cannot be written may be a countdown, which ends at 0.
                self.failsafe_a = as_float(current_a) if timeout_s or not watchdog.timeout_s.write else None
        if not (self.meter.power_w or self.meter.currents_a):
            self._follow_register()

    def reading(self) -> ChargerReading:
        values, device = self.values, self._map
        alarms = [alarm for alarm in device.alarms if values.holds(alarm)]
        says_no = next((alarm.text for alarm in alarms if alarm.ignores_limit), None)
        disobedience = says_no or self.keeper.complaint(LIMIT, RELEASE)
        power_w, measured_at_s = self._power()
        return ChargerReading(
            online=True,
            problem=disobedience or (alarms[0].text if alarms else self._set_up_problem()),
            plugged=values.holds(device.plugged),
            accepted_a=self._accepted_a(),
            failsafe_a=self.failsafe_a,
            hardware_max_a=as_float(values.number(device.hardware_max_a)) or None,
            power_w=power_w,
            currents_a=values.per_phase(self.meter.currents_a),
            meter_wh=values.total(self.meter.energy_wh),
            phases=self._phases(),
            can_switch_phases=self.can_switch,
            switch_pause_s=self._switcher.pause_s if self.can_switch else 0.0,
            step_a=float(device.current_a.write.step),
            refused=disobedience is not None,
            measured_at_s=measured_at_s,
        )

    def _follow_register(self) -> None:
        parts = self.meter.energy_wh or ()
        self._register.offer(self._accepted_a(), self._phases() or self._settings.phases)
        if (meter_wh := self.values.total(parts)) is None:
            self._register.begin_anew()
        else:
            self._register.take(meter_wh, min(map(self.values.read_at, parts)))

    def _power(self) -> tuple[float | None, float | None]:
        """From the best source that the map has. For a mean, also when its interval began."""
        if self.meter.power_w:
            return as_float(self.values.total(self.meter.power_w)), None
        if currents_a := self.values.per_phase(self.meter.currents_a):
            return sum(currents_a) * VOLTS, None
        if self.meter.energy_wh and self.values.holds(self._map.plugged) is False:
            return 0.0, None
        return self._register.mean or (None, None)

    def _goals(self, setpoint: ChargerSetpoint, now: float) -> Iterator[Goal]:
        device, step = self._map, self._phase_step(setpoint, now)
        current_a = Decimal(0) if step.paused else self._amperes(setpoint.current_a, device.current_a)
        if device.release and not current_a:
            yield self._release(device.release, allow=False)
        else:
            shown = device.current_a.read
            in_force_a = self.values.number(shown)
            # Less is no contradiction: without a car, or when it is hot, a station may offer less.
            holds = None if in_force_a is None else in_force_a <= current_a
            seen_at = self.values.read_at(shown) if shown else -math.inf
            yield Goal(
                LIMIT,
                device.current_a.write,
                current_a,
                shown,
                holds,
                seen_at,
                self._feed_s(),
                is_cap=True,
                shown=in_force_a,
            )
        for constant in device.prepare:
            yield _constant(f"register {constant.address}", constant, _PREPARE_EVERY_S)
        if device.watchdog:
            yield from self._watchdog_goals(device.watchdog, setpoint)
        # Releasing before the limit has arrived would start the car at the old one.
        has_arrived = 0 < (self.keeper.acknowledged(LIMIT) or 0) <= current_a
        if device.release and has_arrived and not self.keeper.may_be_forgotten(LIMIT):
            yield self._release(device.release, allow=True)
        if device.phases and step.switch_to:
            if prepare := device.phases.prepare:
                yield _constant(f"register {prepare.address}", prepare)
            yield _constant(PHASES, device.phases.one if step.switch_to == 1 else device.phases.three, 0)
        if device.watchdog and device.watchdog.save and self._is_worth_saving(setpoint):
            yield _constant(SAVE, device.watchdog.save)

    def _release(self, release: Release, allow: bool) -> Goal:
        constant, is_allowed = release.allow if allow else release.block, self.values.holds(release.allowed)
        holds = None if is_allowed is None else allow or not is_allowed
        seen_at = self.values.read_at(release.allowed)
        return Goal(RELEASE, constant, constant.value, release.allowed, holds, seen_at, self._feed_s())

    def _watchdog_goals(self, watchdog: Watchdog, setpoint: ChargerSetpoint) -> Iterator[Goal]:
        if watchdog.current_a:
            yield from self._stored(
                FAILSAFE, watchdog.current_a, self._amperes(setpoint.failsafe_a, watchdog.current_a)
            )
        yield from self._stored(TIMEOUT, watchdog.timeout_s, self._timeout_s())
        if watchdog.heartbeat:
            yield _constant(HEARTBEAT, watchdog.heartbeat, self._feed_s())

    def _stored(self, name: str, setting: ReadBack, value: Decimal) -> Iterator[Goal]:
        if setting.write:
            shown, seen_at = self.values.number(setting.read), self.values.read_at(setting.read)
            value -= value % setting.write.step
            holds = None if shown is None else shown == value
            yield Goal(name, setting.write, value, setting.read, holds, seen_at, may_wear=True)

    def _is_worth_saving(self, setpoint: ChargerSetpoint) -> bool:
        """At most once while the box runs, and never a current that only follows a grid limit."""
        is_configured = setpoint.failsafe_a == self._settings.failsafe_a == self.failsafe_a
        return self._has_changed_watchdog and is_configured and not self.keeper.was_written(SAVE)

    def _phase_step(self, setpoint: ChargerSetpoint, now: float) -> PhaseStep:
        if not self.can_switch:
            return PhaseStep(paused=setpoint.phases is not None and setpoint.phases < self._settings.phases)
        drawn_a = max(self.values.per_phase(self.meter.currents_a) or (0,))
        is_idle = self._accepted_a() == 0 and drawn_a < _IDLE_A
        return self._switcher.step(setpoint.phases, self._phases(), is_idle, now)

    def _phases(self) -> int | None:
        switch = self._map.phases
        is_one = self.values.holds(switch.is_one) if switch and self.can_switch else None
        return None if is_one is None else 1 if is_one else 3

    def _accepted_a(self) -> float | None:
        """The higher of what the station has acknowledged and what it shows."""
        device = self._map
        shown_a, limit_a = self.values.number(device.current_a.read), self.keeper.acknowledged(LIMIT)
        if release := device.release:
            is_blocked = self.keeper.acknowledged(RELEASE) != release.allow.value
            if is_blocked and self.values.holds(release.allowed) is False:
                return 0.0 if self.keeper.acknowledged(RELEASE) is not None else None
        if limit_a is None:
            return as_float(shown_a) or None
        if device.current_a.read and shown_a is None:
            return None
        limit_a = max(limit_a, shown_a or limit_a)
        return float(min(limit_a, self.values.number(device.hardware_max_a) or limit_a))

    def _amperes(self, current_a: float, setting: Setting) -> Decimal:
        """Rounds down, and gives 0 for whatever a station cannot signal."""
        if not current_a + 1e-9 >= MIN_CURRENT_A:
            return Decimal(0)
        amperes = min(Decimal(f"{min(current_a, self._settings.max_a):.9f}"), setting.max)
        return amperes - amperes % setting.write.step if setting.write else amperes

    def _timeout_s(self) -> Decimal:
        timeout_s = Decimal(self._settings.failsafe_s)
        return min(timeout_s, self._map.watchdog.timeout_s.max) if self._map.watchdog else timeout_s

    def _feed_s(self) -> float:
        return min(
            float(self._timeout_s()) / 4, self._map.watchdog.feed_s if self._map.watchdog else math.inf
        )

    def _set_up_problem(self) -> str | None:
        if complaint := self.keeper.complaint(FAILSAFE, TIMEOUT, HEARTBEAT):
            return complaint
        if self.values.get(self._map.plugged) is None:
            return f"the station gives no status in register {self._map.plugged.address}"
        if watchdog := self._map.watchdog:
            for key, setting in ("failsafe_a", watchdog.current_a), ("failsafe_s", watchdog.timeout_s):
                configured = getattr(self._settings, key)
                if setting and not setting.write and (self.values.number(setting.read) or 0) > configured:
                    return f"the station's own setting is above {key} = {configured:g}; lower it there"
        if self._settings.phase_switching and not self.can_switch:
            return Cause(
                "modbus.cannot-switch-phases",
                "the station cannot switch phases; update its firmware, or remove phase_switching",
            )
        if self._switcher.failed:
            return Cause(
                "modbus.phases-not-switched", "the station did not switch phases; allow that in its settings"
            )
        return None


def _constant(name: str, constant: Constant, every_s: float = math.inf) -> Goal:
    return Goal(name, constant, constant.value, every_s=every_s)
