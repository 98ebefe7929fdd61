"""Faults that hit one of the demo's processes, and nothing else on the machine. Linux only."""

import contextlib
import os
import resource
import signal
import sys
from pathlib import Path

from clscore.errors import Failure
from clscore.files import write_atomically
from clslab.demo.client import Demo
from clslab.demo.processes import ENVIRONMENT_FILE

_OFFSET_FILE = "clock-offset"


def faketime_library() -> Path | None:
    places = (Path(sys.prefix, "debian/usr/lib"), Path("/usr/lib"))
    return next((path for place in places for path in place.glob("*/faketime/libfaketimeMT.so.1")), None)


def prepare_clock(folder: Path) -> None:
    """Before the demo starts: this process will see the wall clock through libfaketime."""
    if (library := faketime_library()) is None:
        raise Failure("the fault run needs Debian's libfaketime; `./run test` unpacks it")
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    set_clock(folder, 0)
    settings = {
        "LD_PRELOAD": library,
        "FAKETIME_TIMESTAMP_FILE": folder / _OFFSET_FILE,
        "FAKETIME_CACHE_DURATION": 1,
        "FAKETIME_DONT_FAKE_MONOTONIC": 1,
        "FAKETIME_FORCE_MONOTONIC_FIX": 0,
    }
    (folder / ENVIRONMENT_FILE).write_text("".join(f"{name}={value}\n" for name, value in settings.items()))


def set_clock(folder: Path, offset_s: int) -> None:
    write_atomically(folder / _OFFSET_FILE, f"{offset_s:+d}\n")


class Processes:
    def __init__(self, demo: Demo) -> None:
        self._demo = demo
        self._pids = demo.pids()
        self._killed: set[int] = set()
        self._largest_files: dict[str, int] = {}
        self.findings: list[str] = []

    def watch(self) -> None:
        """Notices a process that has ended by itself, and keeps a restarted one's card full."""
        for name, pid in self._demo.pids().items():
            if pid != (old := self._pids[name]):
                self._pids[name] = pid
                _remove_shared_memory(old)
                if old not in self._killed:
                    self.findings.append(f"{name} ended by itself: {self._demo.log(name)[-1500:]}")
                if name in self._largest_files:
                    self.limit_files(name, self._largest_files[name])

    @property
    def are_all_started(self) -> bool:
        return self._killed.isdisjoint(self._pids.values())

    def kill(self, name: str) -> bool:
        """False if it is not running at the moment."""
        pid = self._own_pid("backend" if name == "broker" else name)
        if pid is not None and name == "broker":
            pid = next(iter(_children(pid)), None)
        if pid is not None:
            self._killed.add(pid)
            with contextlib.suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        return pid is not None

    def limit_files(self, name: str, largest_bytes: int | None) -> None:
        """A write beyond this offset fails, in that process alone. None ends it."""
        self._largest_files.pop(name, None)
        if largest_bytes is not None:
            self._largest_files[name] = largest_bytes
        if (pid := self._own_pid(name)) is not None:
            _, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
            with contextlib.suppress(ProcessLookupError):
                resource.prlimit(
                    pid, resource.RLIMIT_FSIZE, (hard if largest_bytes is None else largest_bytes, hard)
                )

    def tidy_up(self) -> None:
        for pid in self._pids.values():
            _remove_shared_memory(pid)

    def _own_pid(self, name: str) -> int | None:
        pid = self._pids[name]
        return pid if pid not in self._killed and pid in _children(self._demo.process.pid) else None


def _children(parent: int) -> list[int]:
    found = []
    for path in Path("/proc").glob("[0-9]*/stat"):
        with contextlib.suppress(OSError):
            state, its_parent = path.read_text().rpartition(")")[2].split()[:2]
            if int(its_parent) == parent and state != "Z":
                found.append(int(path.parent.name))
    return found


def _remove_shared_memory(pid: int) -> None:
    """libfaketime leaves these behind in a process that is killed."""
    for name in (f"faketime_shm_{pid}", f"sem.faketime_sem_{pid}"):
        Path("/dev/shm", name).unlink(missing_ok=True)
