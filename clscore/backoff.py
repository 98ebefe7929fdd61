"""How long to wait before trying again."""

import random


class Backoff:
    """No wait the first time, then doubling with jitter, so that a fleet does not return in step."""

    def __init__(self, first_s: float = 1.0, longest_s: float = 60.0) -> None:
        self._first_s = first_s
        self._longest_s = longest_s
        self._ceiling_s = 0.0

    def next_delay_s(self) -> float:
        ceiling_s = self._ceiling_s
        self._ceiling_s = min(max(2 * ceiling_s, self._first_s), self._longest_s)
        return random.uniform(ceiling_s / 2, ceiling_s)

    def reset(self) -> None:
        self._ceiling_s = 0.0
