"""Keeps glibc from holding on to what the solver or a password's hash has needed for a moment."""

import contextlib
import ctypes
import gc
import linecache

_LIBC = ctypes.CDLL(None)
_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8
_OWN_MAPPING_FROM_BYTES = 128 * 1024


def keep_heap_small() -> None:
    """Before the first thread starts."""
    with contextlib.suppress(AttributeError):  # another C library
        mallopt = _LIBC.mallopt
        mallopt(_M_ARENA_MAX, 1)
        # Unless it is set, it rises to the largest block ever freed, and such blocks then stay.
        mallopt(_M_MMAP_THRESHOLD, _OWN_MAPPING_FROM_BYTES)


def return_free_memory() -> None:
    gc.collect()  # the solver's model is full of cycles
    with contextlib.suppress(AttributeError):
        _LIBC.malloc_trim(0)


def settle_after_start() -> None:
    """What is loaded by now stays, so no later collection need hold up a cycle to search it."""
    linecache.clearcache()  # the sources, from which the settings' descriptions were read
    return_free_memory()
    gc.freeze()
