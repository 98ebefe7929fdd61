"""Decides, without I/O, which of a station's settings is written next, and notices one that does not hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from clscore.causes import Cause
from steuerbox.devices.modbus.registers import Register
from steuerbox.devices.modbus.schema import Target

SETTLE_S = 12.0
"""A station may take 7 s to pass a new limit on."""
_MISSES_UNTIL_SLOW = 3
_SLOW_RETRY_S = 300.0


class Goal(NamedTuple):
    name: str
    target: Target
    value: Decimal
    witness: Register | None = None
    """The register that shows whether the goal holds."""
    holds: bool | None = None
    seen_at: float = -math.inf
    every_s: float = math.inf
    """It is written again this often."""
    may_wear: bool = False
    """The station may keep it in flash, so it is written only if it differs."""
    is_cap: bool = False
    """A lower value is urgent and a higher one is not."""
    shown: Decimal | None = None


@dataclass
class _Progress:
    value: Decimal | None = None
    written_at: float = -math.inf
    acknowledged: Decimal | None = None
    may_be_forgotten: bool = False
    """Of the acknowledged value."""
    confirmed: bool = False
    refusal: str | None = None
    doubted_since: float | None = None
    """The first write since which the station has never shown the goal."""
    ignored: bool = False
    misses: int = 0
    shown: Decimal | None = None


class Keeper:
    def __init__(self) -> None:
        self._progress: dict[str, _Progress] = {}
        self._last_written = ""

    def next_write(self, goals: Sequence[Goal], now: float) -> Goal | None:
        """`goals` has the most important first. Repetitions come last, the longest overdue first."""
        for goal in goals:
            self._judge(goal)
        due = sorted((goal for goal in goals if self._is_open(goal, now)), key=self._has_had_its_turn)
        repeats = [goal for goal in goals if now - self._of(goal.name).written_at >= goal.every_s < math.inf]
        return due[0] if due else min(repeats, key=lambda goal: self._of(goal.name).written_at, default=None)

    def written(self, goal: Goal, now: float, refusal: str | None = None) -> None:
        progress, self._last_written = self._of(goal.name), goal.name
        if goal.value != progress.value:
            progress.confirmed = False
        progress.value, progress.written_at, progress.refusal = goal.value, now, refusal
        if refusal is None:
            progress.acknowledged, progress.may_be_forgotten = goal.value, False
        if not progress.confirmed:
            progress.misses += 1
            if progress.doubted_since is None and goal.witness:
                progress.doubted_since = now

    def distrust(self) -> None:
        """The station may have forgotten everything."""
        for progress in self._progress.values():
            progress.value, progress.confirmed, progress.may_be_forgotten = None, False, True

    def acknowledged(self, name: str) -> Decimal | None:
        return self._of(name).acknowledged

    def may_be_forgotten(self, name: str) -> bool:
        return self._of(name).may_be_forgotten

    def was_written(self, name: str) -> bool:
        return self._of(name).written_at > -math.inf

    def complaint(self, *names: str) -> str | None:
        for name in names:
            progress = self._of(name)
            if progress.refusal:
                return Cause(
                    "modbus.setting-refused",
                    "the station refuses its {setting}: {reason}",
                    setting=name,
                    reason=progress.refusal,
                )
            if progress.ignored:
                return Cause(
                    "modbus.setting-ignored",
                    "the station ignores its {setting}; check that nothing else controls it",
                    setting=name,
                )
        return None

    def _of(self, name: str) -> _Progress:
        if name not in self._progress:
            self._progress[name] = _Progress()
        return self._progress[name]

    def _has_had_its_turn(self, goal: Goal) -> bool:
        """Where writes are rationed, a limit that keeps changing must leave some to the other settings."""
        written = self._of(goal.name).value
        return (
            goal.is_cap and goal.name == self._last_written and written is not None and goal.value >= written
        )

    def _judge(self, goal: Goal) -> None:
        progress = self._of(goal.name)
        if goal.holds is None or goal.seen_at < progress.written_at:
            return
        if goal.shown is not None and progress.shown is not None and goal.shown < progress.shown:
            # It follows a falling limit, if late.
            progress.doubted_since = progress.doubted_since and goal.seen_at
        progress.shown = goal.shown
        if goal.holds and goal.may_wear:
            progress.value, progress.refusal = goal.value, None
        if goal.value != progress.value:
            return
        if goal.holds:
            progress.confirmed, progress.ignored, progress.doubted_since, progress.misses = (
                True,
                False,
                None,
                0,
            )
        elif progress.confirmed:
            self.distrust()
        elif progress.doubted_since is not None:
            progress.ignored = goal.seen_at - progress.doubted_since > SETTLE_S

    def _is_open(self, goal: Goal, now: float) -> bool:
        progress = self._of(goal.name)
        if goal.value != progress.value:
            return not (goal.may_wear and goal.holds is None and progress.misses >= _MISSES_UNTIL_SLOW)
        is_contradicted = goal.holds is False and goal.seen_at >= progress.written_at
        is_hopeless = goal.may_wear and progress.misses >= _MISSES_UNTIL_SLOW
        wait_s = _SLOW_RETRY_S if is_hopeless else SETTLE_S
        return bool(progress.refusal or is_contradicted) and now - progress.written_at >= wait_s
