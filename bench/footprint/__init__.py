"""What a box with one wallbox takes: memory, CPU, time to start, traffic, writes. See docs/lab.md."""

import argparse
import asyncio
import multiprocessing
import os
import statistics
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from bench._processes import measure
from bench.footprint import live, virtual
from clscore.errors import Failure
from clslab.demo.client import running_demo

_DAY_S = 86400
_MESSAGE_BYTES = 5 + 85
"""MQTT's header, and a TLS record in the largest suite."""
_MOST_GROWTH_MIB = 1
_LIBRARIES = "import fastapi, uvicorn, jinja2, typer, numpy, OpenSSL, paho.mqtt.client, pulp, highspy"


class Figure(NamedTuple):
    title: str
    value: float
    unit: str
    most: float | None = None

    @property
    def is_missed(self) -> bool:
        return self.most is not None and self.value > self.most

    def row(self) -> str:
        aim = "" if self.most is None else f"{self.most:,g} {self.unit}{': MISSED' * self.is_missed}"
        places = 0 if abs(self.value) >= 1000 or not self.unit else 1 if abs(self.value) >= 10 else 2
        return f"| {self.title} | {self.value:,.{places}f} {self.unit} | {aim} |"


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="./run bench footprint", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="2 minutes instead of 10, and 80 days, not 364")
    seconds, days = (120, 80) if parser.parse_args(arguments).quick else (virtual.LIFETIME_S, 364)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    # On a disk, which /tmp often is not: the kernel counts no writes to memory.
    with tempfile.TemporaryDirectory(dir="/var/tmp", prefix="footprint-") as name:
        figures = _measure(Path(name), seconds, days)
    print("| | Measured | At most |\n|---|---|---|", *(each.row() for each in figures), sep="\n")
    return int(any(each.is_missed for each in figures))


def _measure(folder: Path, seconds: int, days: int) -> list[Figure]:
    print("Timing starts ...", file=sys.stderr)
    with (
        running_demo(folder / "demo", "--site", "wallbox", "--boxes", 3) as demo,
        multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as beside,
    ):
        starts = live.time_starts(demo)
        bare = measure(sys.executable, "-c", f"{_LIBRARIES}; print(0)")
        print(
            f"Watching three boxes for {seconds} s, and living {days} days beside them ...", file=sys.stderr
        )
        two_days = beside.apply_async(virtual.two_days, (folder / "days",))
        year = beside.apply_async(virtual.memory_over, (days, folder / "year"))
        watched = asyncio.run(live.watch(demo, seconds))
        quiet, with_charge = two_days.get()
        memory = year.get()
    if not with_charge.written_bytes:
        raise Failure(f"{folder}: the kernel counts no writes to this file system")
    return [
        Figure("Peak memory", watched.peak_mib, "MiB", 120),
        Figure("Baseline: Python with the libraries imported", bare.peak_mib, "MiB"),
        *_processor(watched, starts, bare.cpu_s),
        *traffic(watched, quiet, with_charge),
        *_writes(watched, quiet, with_charge),
        *_growth(watched.churning, memory),
    ]


def _processor(watched: live.Watched, starts: list[live.Start], bare_s: float) -> list[Figure]:
    idle, charging = watched.idle, watched.charging
    first_s = statistics.median(each.first_datagram_s for each in starts)
    return [
        Figure(f"CPU when idle, over {idle.seconds:.0f} s", 100 * idle.cpu_s / idle.seconds, "%", 1),
        Figure("CPU when charging", 100 * charging.cpu_s / charging.seconds, "%"),
        Figure(f"From start to the first datagram, median of {len(starts)}", first_s, "s"),
        Figure("To a limit sent meanwhile, the slowest", max(each.limit_s for each in starts), "s", 3),
        Figure("CPU time until then, median", statistics.median(each.cpu_s for each in starts), "s"),
        Figure("Baseline: CPU time to import the libraries", bare_s, "s"),
    ]


def traffic(watched: live.Watched, quiet: virtual.Day, with_charge: virtual.Day) -> list[Figure]:
    idle, churning = watched.idle, watched.churning
    if not churning.channels:
        raise Failure("the gateway did not renew a channel")
    renewal = churning.wire_bytes / churning.channels
    # A window shorter than a channel's life lacks its renewal.
    lacking = idle.seconds / virtual.LIFETIME_S - idle.channels
    idle_day = (idle.wire_bytes + max(lacking, 0) * renewal) * _DAY_S / idle.seconds
    messages, content = with_charge.messages - quiet.messages, with_charge.message_bytes - quiet.message_bytes
    segments = messages + content / live.SEGMENT_BYTES
    extra = content + messages * _MESSAGE_BYTES + segments * live.HEADER_BYTES
    return [
        Figure("Traffic in a day with one charge, extrapolated", (idle_day + extra) / 1e6, "MB", 2),
        Figure("Of that an idle day", idle_day / 1e6, "MB"),
        Figure("One renewal of the channel", renewal / 1e3, "kB"),
    ]


def _writes(watched: live.Watched, quiet: virtual.Day, with_charge: virtual.Day) -> list[Figure]:
    idle, charging = (each.written_bytes / each.seconds / 1e6 for each in (watched.idle, watched.charging))
    title = f"Written in a virtual day with a charge of {with_charge.charged_kwh:.0f} kWh"
    return [
        Figure(title, with_charge.written_bytes / 1e6, "MB", 100),
        Figure("In a virtual day without one", quiet.written_bytes / 1e6, "MB"),
        Figure("By the real idle box, extrapolated to a day", idle * _DAY_S, "MB"),
        Figure("By the real charging box, extrapolated to an hour", charging * 3600, "MB"),
    ]


def _growth(churning: live.Usage, memory: list[virtual.Memory]) -> list[Figure]:
    middle, last = memory[1], memory[-1]
    span = f"from virtual day {middle.day} to {last.day}"
    renewals = f"over {churning.channels} real renewals of the channel"
    return [
        Figure(f"Growth of memory {span}", last.resident_mib - middle.resident_mib, "MiB", _MOST_GROWTH_MIB),
        Figure(f"Of Python's {middle.blocks:,} allocations", last.blocks - middle.blocks, ""),
        Figure(f"Growth of memory {renewals}", churning.resident_mib, "MiB", _MOST_GROWTH_MIB),
        Figure(f"The state folder after {last.day} days", last.stored_mib, "MiB"),
    ]
