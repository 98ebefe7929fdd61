"""A card that takes nothing."""

import contextlib
import resource


@contextlib.contextmanager
def full_card():
    """For this process only. Pytest must not write meanwhile."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
