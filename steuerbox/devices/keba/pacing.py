"""The pauses that a KEBA needs. Each has a margin, since the network can move datagrams closer together."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from steuerbox.devices.keba.wire import Identity

GAP_S = 0.11
REPEAT_S = 5.05
SILENCE_AFTER_STOP_S = 2.05
REPLY_TIMEOUT_S = 1.0
STOP = "ena 0"


@dataclass(frozen=True)
class StoredCommands:
    """The last commands of one run of the box, so that the next run keeps the pauses after them."""

    boot_id: str = ""
    sent_at: Mapping[str, float] = field(default_factory=dict)
    """On the monotonic clock of that boot."""
    is_complete: bool = False
    """False while the box runs, and so after a crash."""


def subject_of(command: str) -> str:
    """Each report is a subject of its own; all values of one setting share theirs."""
    verb = command.split(" ")[0]
    return command if verb == "report" else verb


class Pacing:
    def __init__(self) -> None:
        self.open_command: str | None = None
        """The last command, until it is answered."""
        self._sent_at = -math.inf
        self._quiet_until = -math.inf
        self._last: dict[str, tuple[str, float]] = {}
        self._maybe_in_force: dict[str, float] = {}
        """When each recent command was sent, until another value is known to have replaced it."""
        self._unknown_until = -math.inf

    @property
    def last_commands(self) -> dict[str, float]:
        return dict(self._last.values())

    def resume(self, stored: StoredCommands, ended_by: float) -> None:
        """Goes on from an earlier run, which sent nothing after `ended_by`."""
        for command, at in sorted(stored.sent_at.items(), key=lambda each: each[1]):
            self.sent(command, at)
        self.open_command = None
        if not stored.is_complete:
            self._unknown_until = ended_by + REPEAT_S

    def last_sent_at(self, subject: str) -> float:
        return self._last[subject][1] if subject in self._last else -math.inf

    def earliest(self, command: str, urgent: bool) -> float:
        """An urgent command waits neither for an open answer nor to learn whether the last one arrived."""
        if urgent:
            last, last_at = self._last.get(subject_of(command), (None, -math.inf))
            return max(self._quiet_until, last_at + REPEAT_S if command == last else -math.inf)
        return max(
            self._quiet_until,
            # After a crash anything may be a repetition, but a running box hardly ever asks for the name.
            -math.inf if command == Identity.request else self._unknown_until,
            self._maybe_in_force.get(command, -math.inf) + REPEAT_S,
            self._sent_at + REPLY_TIMEOUT_S if self.open_command else -math.inf,
        )

    def sent(self, command: str, now: float) -> None:
        self.open_command = command
        self._sent_at = now
        self._quiet_until = now + (SILENCE_AFTER_STOP_S if command == STOP else GAP_S)
        self._last[subject_of(command)] = (command, now)
        recent = {other: at for other, at in self._maybe_in_force.items() if now < at + REPEAT_S}
        self._maybe_in_force = recent | {command: now}

    def acknowledged(self, command: str) -> None:
        """The setting's earlier values are no repetition from now on."""
        self._maybe_in_force = {
            other: at
            for other, at in self._maybe_in_force.items()
            if other == command or subject_of(other) != subject_of(command)
        }
