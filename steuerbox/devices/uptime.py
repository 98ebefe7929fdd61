"""What a driver can know about the run of the box before this one."""

import contextlib
import time
from pathlib import Path


def last_run_ended_by_s() -> float:
    """On the monotonic clock. This process has lived for at least the processor time that it has used."""
    return time.monotonic() - time.process_time()


def boot_id() -> str:
    """Times on the monotonic clock can be compared for as long as this stays the same."""
    with contextlib.suppress(OSError):
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    return ""
