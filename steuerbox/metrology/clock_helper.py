"""The only part that runs with a privilege, CAP_SYS_TIME. systemd starts it for each request.

It reads one number, the seconds to add. Once after each boot it steps the clock. Later it only slews it, by
0.5 ms a second, so that even a subverted box cannot move a quarter-hour's border at will.
"""

import ctypes
import re
import sys
import time
from pathlib import Path
from typing import Protocol

LARGEST_SLEW_S = 1000.0
_REQUEST = re.compile(rb"-?[0-9]{1,10}(\.[0-9]{1,6})?\n")
_YEAR_2026_S, _YEAR_2100_S = 1_767_225_600, 4_102_444_800
_STEPPED = Path("/run/steuerbox-clock/stepped")


class Clock(Protocol):
    def now_s(self) -> float: ...

    def step(self, offset_s: float) -> None: ...

    def slew(self, offset_s: float) -> None: ...


def correct(request: bytes, clock: Clock, stepped: Path) -> str:
    """`stepped` is a file that a boot removes."""
    if not _REQUEST.fullmatch(request):
        return "refused: the request must be a number of seconds on one line"
    offset_s = float(request)
    if not _YEAR_2026_S <= clock.now_s() + offset_s < _YEAR_2100_S:
        return "refused: that time does not lie between 2026 and 2099"
    try:
        stepped.touch(exist_ok=False)
    except FileExistsError:
        if abs(offset_s) > LARGEST_SLEW_S:
            return (
                f"refused: the clock was set before, and is over {LARGEST_SLEW_S:g} s off; reboot to set it"
            )
        clock.slew(offset_s)
        return "slewing"
    clock.step(offset_s)
    return "stepped"


class _SystemClock:
    def now_s(self) -> float:
        return time.time()

    def step(self, offset_s: float) -> None:
        time.clock_settime(time.CLOCK_REALTIME, time.time() + offset_s)

    def slew(self, offset_s: float) -> None:
        timeval = (ctypes.c_long * 2)(*divmod(round(offset_s * 1e6), 10**6))
        if ctypes.CDLL(None, use_errno=True).adjtime(timeval, None):
            raise OSError(ctypes.get_errno(), "adjtime failed")


if __name__ == "__main__":
    print(correct(sys.stdin.buffer.readline(32), _SystemClock(), _STEPPED))
