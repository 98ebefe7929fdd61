"""The station's behaviour, without I/O: datagrams and time in, datagrams out."""

import math
from collections import deque
from typing import NamedTuple

from clslab.devices.car import Car
from clslab.devices.keba import reports, rules
from clslab.devices.keba.state import UNLIMITED_MA, Charge, Failsafe, Memory, Nameplate, State

_DONE = b"TCH-OK :done\n"
_REFUSED = b"TCH-ERR\n"
_LOG_LENGTH = 10_000
_HISTORY_LENGTH = 30


class Received(NamedTuple):
    at: float
    text: str


class KebaStation:
    def __init__(self, nameplate: Nameplate, now: float) -> None:
        self.state = State(nameplate, Memory(booted_at=now, failsafe=Failsafe(), fed_at=now))
        self.commands: deque[Received] = deque(maxlen=_LOG_LENGTH)
        self.violations: list[str] = []
        self.eeprom_writes = 0
        self.failsafe_trips = 0
        self.lose_incoming = 0
        """So many of the next commands never arrive."""
        self.lose_outgoing = 0
        """So many of the next replies and pushes never leave."""
        self.duplicate_outgoing = 0
        self.ignored_verbs: set[str] = set()
        """These are acknowledged and have no effect, as on a station that obeys another master."""
        self._timing = rules.TimingRules()
        self._outgoing: list[bytes] = []
        self._pushed = reports.pushed_fields(self.state)

    def plug(self, car: Car, now: float) -> None:
        self.unplug(now)
        state = self.state
        number = state.charges[0].number + 1 if state.charges else 1
        state.charges.insert(0, Charge(number, state.meter_wh, state.uptime_s(now)))
        del state.charges[_HISTORY_LENGTH:]
        state.car = car
        self._settle(now)

    def unplug(self, now: float) -> None:
        self.advance(now)
        state, memory = self.state, self.state.memory
        if state.car is None:
            return
        state.car.offer(0, now)
        state.car = None
        state.charges[0].ended_s = state.uptime_s(now)
        if memory.reset_on_unplug:
            memory.enabled, memory.user_ma = True, UNLIMITED_MA
            memory.timer_ma, memory.timer_at, memory.reset_on_unplug = 0, None, False
        self._settle(now)

    def reboot(self, now: float) -> None:
        self.advance(now)
        ready_at = now + self.state.nameplate.boot_s
        self.state.memory = Memory(booted_at=ready_at, failsafe=self.state.saved_failsafe, fed_at=ready_at)
        self.state.booting = True
        self._settle(now)

    def advance(self, now: float) -> None:
        """Lets time pass: the car charges, and timers run out in their order."""
        while True:
            state, memory = self.state, self.state.memory
            watching = memory.failsafe.timeout_s and not memory.tripped
            timers = [
                (memory.booted_at if state.booting else math.inf, self._finish_boot),
                (math.inf if memory.timer_at is None else memory.timer_at, self._apply_timer),
                (memory.fed_at + memory.failsafe.timeout_s if watching else math.inf, self._trip),
            ]
            due_at, action = min(timers, key=lambda timer: timer[0])
            if due_at > now:
                break
            action()
            self._settle(due_at)
        self._settle(now)

    def receive(self, datagram: bytes, now: float) -> None:
        self.advance(now)
        if self.lose_incoming:
            self.lose_incoming -= 1
            return
        if self.state.booting:
            return
        text = datagram[:80].decode("ascii", "replace")
        self.commands.append(Received(now, text))
        plate = self.state.nameplate
        command = rules.parse(text, plate.model)
        if command is None:
            self._note(f"{text!r} is not a command of the simulated {plate.model}")
            self._outgoing.append(_REFUSED)
            return
        if broken := self._timing.broken_by(text, now):
            self._note(broken)
        if plate.udp_enabled or text in ("i", "report 1"):
            self._outgoing.append(self._answer(*command, now))
            self._settle(now)

    def take_outgoing(self) -> list[bytes]:
        """The replies and pushes since the last call."""
        outgoing, self._outgoing = self._outgoing, []
        lost = min(self.lose_outgoing, len(outgoing))
        self.lose_outgoing -= lost
        twice = outgoing[lost:][: self.duplicate_outgoing]
        self.duplicate_outgoing -= len(twice)
        return [each for each in twice for _ in range(2)] + outgoing[lost + len(twice) :]

    def _answer(self, verb: str, numbers: list[int], now: float) -> bytes:
        model = self.state.nameplate.model
        if not rules.in_range(verb, numbers, model):
            self._note(f"{verb!r} has a value out of range: {numbers}")
            # The guide defines what becomes of a bad value for these two only.
            if verb not in ("curr", "ena"):
                return _REFUSED
            numbers = [6000 if verb == "curr" else 0]
        if verb == "i":
            return f'"Firmware":"{reports.FIRMWARE[model]}"\n'.encode()
        if verb == "report":
            return reports.report(numbers[0], self.state, now)
        if verb not in self.ignored_verbs:
            self._set(verb, numbers, now)
        return _DONE

    def _set(self, verb: str, numbers: list[int], now: float) -> None:
        memory = self.state.memory
        if verb != "failsafe" or not memory.failsafe.timeout_s:
            memory.fed_at = now
        match verb, numbers:
            case "curr", [current_ma]:
                memory.user_ma, memory.current_since_trip = current_ma, True
            case "ena", [enabled]:
                memory.enabled = bool(enabled)
                memory.tripped &= memory.enabled and not memory.current_since_trip
            case "currtime", [0, 0]:
                memory.timer_ma, memory.timer_at = 0, None
            case "currtime", [current_ma, delay_s]:
                memory.timer_ma, memory.timer_at, memory.reset_on_unplug = current_ma, now + delay_s, True
            case "failsafe", [timeout_s, current_ma, save]:
                memory.failsafe = Failsafe(timeout_s, current_ma)
                if save:
                    self.state.saved_failsafe = memory.failsafe
                    self.eeprom_writes += 1

    def _finish_boot(self) -> None:
        self.state.booting = False
        self._outgoing.append(b"started ...\n")

    def _apply_timer(self) -> None:
        memory = self.state.memory
        memory.enabled, memory.timer_at = memory.timer_ma > 0, None
        memory.user_ma = memory.timer_ma or memory.user_ma
        memory.current_since_trip = True
        memory.tripped &= memory.enabled

    def _trip(self) -> None:
        self.state.memory.tripped, self.state.memory.current_since_trip = True, False
        self.failsafe_trips += 1

    def _settle(self, now: float) -> None:
        """Meters the energy up to now, signals the present limit to the car, and pushes what changed."""
        state = self.state
        if car := state.car:
            before_wh = car.stored_wh
            car.offer(state.offered_ma / 1000, now)
            state.meter_wh += car.stored_wh - before_wh
            state.charges[0].energy_wh += car.stored_wh - before_wh
        if state.booting or not state.nameplate.udp_enabled:
            return
        fields = reports.pushed_fields(state)
        changed = [key for key, value in fields.items() if value != self._pushed[key]]
        self._outgoing += [reports.encode({key: fields[key]}) for key in changed]
        self._pushed = fields

    def _note(self, violation: str) -> None:
        if len(self.violations) < _LOG_LENGTH:
            self.violations.append(violation)
