"""What a driver can know about the run of the box before this one."""

import time

from clscore.times import read_boot_id


def last_run_ended_by_s() -> float:
    """On the monotonic clock. This process has lived for at least the processor time that it has used."""
    return time.monotonic() - time.process_time()


def boot_id() -> str:
    """Times on the monotonic clock can be compared for as long as this stays the same."""
    return read_boot_id() or ""
