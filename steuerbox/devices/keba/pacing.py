"""The pauses that a KEBA needs. Each has a margin, since the network can move datagrams closer together."""

import math

GAP_S = 0.11
REPEAT_S = 5.05
SILENCE_AFTER_STOP_S = 2.05
REPLY_TIMEOUT_S = 1.0
STOP = "ena 0"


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

    def last_sent_at(self, subject: str) -> float:
        return self._last[subject][1] if subject in self._last else -math.inf

    def earliest(self, command: str, urgent: bool) -> float:
        """An urgent command does not wait for the answer to an open one. A new value is no repetition."""
        last, last_at = self._last.get(subject_of(command), (None, -math.inf))
        return max(
            self._quiet_until,
            last_at + REPEAT_S if command == last else -math.inf,
            self._sent_at + REPLY_TIMEOUT_S if self.open_command and not urgent else -math.inf,
        )

    def sent(self, command: str, now: float) -> None:
        self.open_command = command
        self._sent_at = now
        self._quiet_until = now + (SILENCE_AFTER_STOP_S if command == STOP else GAP_S)
        self._last[subject_of(command)] = (command, now)
