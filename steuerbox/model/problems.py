"""What is wrong with the box itself, by the part that it concerns.

A part's name is public: the status shows it, and the updater compares it between releases to tell an old
fault from a new one. So it is always written out, and never taken from a Python name.
"""

import contextlib
import logging
from collections.abc import Callable, Iterator, Mapping

from clscore.errors import Failure

log = logging.getLogger(__name__)

SharedCause = Callable[[Exception], tuple[str, str] | None]
"""The part and the problem behind an error that hits many parts at once, such as a full card."""


class Problems(Mapping[str, str]):
    def __init__(self, shared_cause: SharedCause = lambda error: None) -> None:
        self._shared_cause = shared_cause
        self._reported: dict[str, str] = {}
        self._failures: dict[tuple[str, str], str] = {}

    def __getitem__(self, part: str) -> str:
        return self._shown()[part]

    def __iter__(self) -> Iterator[str]:
        return iter(self._shown())

    def __len__(self) -> int:
        return len(self._shown())

    def report(self, part: str, problem: str | None) -> bool:
        """What a part has found itself; None ends it. Returns whether it is a new problem, for the log."""
        before = self._reported.pop(part, None) if problem is None else self._reported.get(part)
        if problem is not None:
            self._reported[part] = problem
        return problem not in (None, before)

    def fail(self, part: str, activity: str, error: Exception) -> None:
        """Shown until the same activity has recovered. A lasting failure is logged once."""
        while isinstance(error, ExceptionGroup):
            error = error.exceptions[0]
        if (shared := self._shared_cause(error)) is not None:
            if self.report(*shared):
                log.error("control goes on, but %s", shared[1])
            return
        problem = str(error) or type(error).__name__
        if problem != self._failures.get((part, activity)):
            trace = None if isinstance(error, Failure | OSError) else error
            log.error("control goes on, but %s fails: %s", part, problem, exc_info=trace)
        self._failures[part, activity] = problem

    def recover(self, part: str, activity: str) -> None:
        self._failures.pop((part, activity), None)

    @contextlib.contextmanager
    def guarded(self, part: str, activity: str = "") -> Iterator[None]:
        """An exception inside is logged and shown, and goes no further."""
        try:
            yield
        except Exception as error:
            self.fail(part, activity, error)
        else:
            self.recover(part, activity)

    def _shown(self) -> dict[str, str]:
        return self._reported | {part: problem for (part, _), problem in self._failures.items()}
