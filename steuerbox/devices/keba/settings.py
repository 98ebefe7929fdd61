"""Keeps a station's three settings at the setpoint: the current, the release and the failsafe.

`curr` with `ena` is used rather than `currtime`, which a P20 lacks and which every unplugging resets to 63 A.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from clscore.causes import Cause
from steuerbox.devices.keba.descriptor import KebaUdpSettings
from steuerbox.devices.keba.pacing import STOP, subject_of
from steuerbox.devices.keba.wire import Status
from steuerbox.model.setpoints import ChargerSetpoint

LEAST_MA = 6000
MOST_MA = 63_000
SETTLE_S = 10.0
"""A station may take 7 s to pass a new limit on to the car."""
MISSES_UNTIL_PROBLEM = 3
MOST_SAVES_A_DAY = 3
_DAY_S = 86_400
_LATENCY_S = 1.0


class Due(NamedTuple):
    command: str
    at: float = -math.inf
    urgent: bool = False


@dataclass
class _Setting:
    command: str = ""
    """The last one sent."""
    first_sent_at: float = -math.inf
    sent_at: float = -math.inf
    arrived: bool = False
    """Acknowledged, or seen in a report."""
    confirmed: bool = False
    lost: bool = False
    """The station shows another value, or may have forgotten this one."""
    misses: int = 0

    def needs(self, command: str) -> bool:
        return command != self.command or self.lost or not self.arrived


def _milliamps(current_a: float, max_a: float) -> int:
    """Rounds down, and gives 0 for whatever a station cannot signal."""
    if math.isnan(current_a) or current_a < 0:
        return 0
    current_ma = min(int(min(current_a, max_a) * 1000 + 1e-6), MOST_MA)
    return current_ma if current_ma >= LEAST_MA else 0


class SettingsKeeper:
    def __init__(self, config: KebaUdpSettings) -> None:
        self._config = config
        self._settings = {verb: _Setting() for verb in ("ena", "curr", "failsafe")}
        self._configured_failsafe = (config.failsafe_s, _milliamps(config.failsafe_a, config.max_a))
        self._fed_at = -math.inf
        self._failsafe_seen: tuple[int, int] | None = None
        self._failsafe_saved: tuple[int, int] | None = None
        """What the EEPROM is believed to hold; no report shows it."""
        self._saves: deque[float] = deque([-math.inf] * MOST_SAVES_A_DAY, maxlen=MOST_SAVES_A_DAY)

    def due(self, setpoint: ChargerSetpoint, now: float) -> Iterator[Due]:
        """The commands to come, the most important first."""
        current_ma = _milliamps(setpoint.current_a, self._config.max_a)
        release, current = self._settings["ena"], self._settings["curr"]
        feed_s = self._config.failsafe_s / 3
        if not current_ma and release.needs(STOP):
            yield Due(STOP, urgent=True)
        # `curr` leaves a pause in force, so it feeds the watchdog without the silence that `ena 0` costs.
        limit = f"curr {current_ma or LEAST_MA}"
        if current.needs(limit):
            # The first limit may be a tighter one, unless it is the most that the box ever gives.
            most_ma = _milliamps(math.inf, self._config.max_a)
            before_ma = int(current.command.removeprefix("curr ") or most_ma - 1)
            yield Due(limit, urgent=0 < current_ma <= before_ma)
        if failsafe := self._failsafe_command(setpoint, now):
            yield Due(failsafe)
        # Releasing before the limit has arrived would start the car at the old one.
        if current_ma and not current.needs(limit):
            yield Due("ena 1", -math.inf if release.needs("ena 1") else release.sent_at + feed_s)
        yield Due(limit, current.sent_at + feed_s)

    @property
    def awaits_report(self) -> bool:
        return any(setting.command and not setting.confirmed for setting in self._settings.values())

    @property
    def problem(self) -> str | None:
        for setting in self._settings.values():
            if setting.misses >= MISSES_UNTIL_PROBLEM:
                return Cause(
                    "keba.disobeys",
                    "the station does not obey '{command}'; "
                    "check that nothing else controls it and that DIP switch DSW2.5 is off",
                    command=setting.command,
                )
        return None

    def sent(self, command: str, now: float) -> None:
        setting = self._settings[subject_of(command)]
        if command != setting.command:
            setting.command, setting.first_sent_at, setting.confirmed = command, now, False
        setting.sent_at, setting.arrived, setting.lost = now, False, False
        if _is_save(command):
            self._saves.append(now)

    def acknowledged(self, command: str, now: float) -> None:
        verb = subject_of(command)
        self._settings[verb].arrived = True
        if verb == "failsafe":
            return
        # A failsafe that tripped with no car, or to 0 A, cannot be told from a report. A stop ends it;
        # otherwise it takes the current and then the release.
        if command != STOP and now - self._fed_at >= self._config.failsafe_s - _LATENCY_S:
            self._distrust("ena")
            if verb != "curr":
                self._distrust("curr")
        self._fed_at = now

    def rebooted(self) -> None:
        self._failsafe_seen = self._failsafe_saved = None
        for verb in self._settings:
            self._distrust(verb)

    def compare(self, status: Status, asked_at: float) -> None:
        """Judges each setting that was sent before this report was asked for."""
        self._failsafe_seen = status.failsafe
        if self._failsafe_saved is None:
            self._failsafe_saved = status.failsafe
        for setting in self._settings.values():
            if not setting.command or setting.sent_at > asked_at:
                continue
            shown, in_effect = _shows(status, setting.command)
            if shown and in_effect:
                setting.arrived, setting.confirmed, setting.misses = True, True, 0
                if _is_save(setting.command):
                    self._failsafe_saved = status.failsafe
            elif not shown or asked_at - setting.first_sent_at > SETTLE_S:
                # A datagram that never arrived does not count against the station.
                setting.misses += setting.arrived and not setting.lost
                setting.confirmed, setting.lost = False, True
        if status.in_failsafe:
            self._distrust("curr")
            self._distrust("ena")

    def refused(self, command: str) -> None:
        setting = self._settings[subject_of(command)]
        setting.misses += 1
        setting.confirmed = False

    def _distrust(self, verb: str) -> None:
        self._settings[verb].confirmed, self._settings[verb].lost = False, True

    def _failsafe_command(self, setpoint: ChargerSetpoint, now: float) -> str | None:
        if self._failsafe_seen is None or self._failsafe_saved is None:
            return None
        timeout_s = self._config.failsafe_s
        wanted = (timeout_s, _milliamps(setpoint.failsafe_a, self._config.max_a))
        setting, stem = self._settings["failsafe"], f"failsafe {timeout_s} {wanted[1]} "
        if setting.command.startswith(stem) and not setting.needs(setting.command):
            return None
        if self._failsafe_seen == wanted and (setting.confirmed or not setting.command):
            return None
        # Values that follow a grid limit stay in RAM, unless the station would boot without our failsafe.
        lasting = wanted == self._configured_failsafe or self._failsafe_saved[0] != timeout_s
        save = lasting and wanted != self._failsafe_saved and now - self._saves[0] > _DAY_S
        return stem + str(int(save))


def _is_save(command: str) -> bool:
    return command.startswith("failsafe") and command.endswith(" 1")


def _shows(status: Status, command: str) -> tuple[bool, bool]:
    """Whether the report has the command's value, and whether the car is offered no more than that."""
    verb, *words = command.split(" ")
    value, *more = map(int, words)
    if verb == "curr":
        return status.curr_user == value, status.max_curr <= value
    if verb == "ena":
        return status.enable_user == value, bool(value) or not status.max_curr
    return status.failsafe == (value, more[0]), True
