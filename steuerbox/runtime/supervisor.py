"""Runs the box's parts beside the cycle.

The rule: no part can end control. A job that fails is shown under `problems` and started again, and an
observer that fails is shown and called again after the next cycle. A box that has lost its prices or its
relays still has to obey a grid limit with everything else.
"""

import asyncio
import time
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

from clscore.backoff import Backoff
from steuerbox.control.cycle import Decision
from steuerbox.model.problems import Problems
from steuerbox.model.snapshot import Snapshot

Job = Callable[[], Awaitable[None]]
Observer = Callable[[Snapshot, Decision], None]

RECOVERED_AFTER_S = 60.0
"""A job counts as mended once it has run this long, so that one which keeps failing stays shown."""


@dataclass(frozen=True)
class Part:
    name: str
    """Its key in `problems`. It stays the same in every release."""
    job: Job | None = None
    """Runs as long as the box does, or until it returns."""
    after_cycle: Observer | None = None
    """Called once the setpoints are out."""


class Supervisor:
    def __init__(self, parts: Sequence[Part], problems: Problems) -> None:
        self._parts = parts
        self._problems = problems

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            for part in self._parts:
                if part.job is not None:
                    tasks.create_task(self._keep_running(part.name, part.job), name=part.name)

    def after_cycle(self, snapshot: Snapshot, decision: Decision) -> None:
        for part in self._parts:
            if part.after_cycle is not None:
                with self._problems.guarded(part.name, "after the cycle"):
                    part.after_cycle(snapshot, decision)

    async def _keep_running(self, name: str, job: Job) -> None:
        loop, task, backoff = asyncio.get_running_loop(), asyncio.current_task(), Backoff()
        assert task is not None
        while True:
            began_s = time.monotonic()
            recovery = loop.call_later(RECOVERED_AFTER_S, self._problems.recover, name, "job")
            try:
                # In a task of its own, so that the job's cancellations cannot be mistaken for the box's.
                await asyncio.ensure_future(job())
                return self._problems.recover(name, "job")
            except asyncio.CancelledError:
                if task.cancelling():
                    raise
                self._problems.fail(name, "job", RuntimeError("it was cancelled from within"))
            except Exception as error:
                self._problems.fail(name, "job", error)
            finally:
                recovery.cancel()
            if task.cancelling():  # it failed while it was being stopped
                raise asyncio.CancelledError
            if time.monotonic() - began_s >= RECOVERED_AFTER_S:
                backoff.reset()
            await asyncio.sleep(backoff.next_delay_s())
