"""Spares the search for cycles where it finds few."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_garbage_collection() -> Iterator[None]:
    """Searching a growing heap for cycles, of which it has none, takes a fifth of the time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def collect_seldom() -> None:
    """For a process with memory to spare. Python's default walks every channel's objects again and again."""
    gc.set_threshold(20_000, 20, 20)
