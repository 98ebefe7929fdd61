"""Three real box processes in the demo, watched side by side: idle, charging, and with ever new channels."""

import asyncio
import math
import os
import time
import tomllib
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any

import httpx
import psutil

from bench.footprint.virtual import LIFETIME_S, WISH
from clscore.address import Address
from clscore.channel.streams import listening
from clscore.errors import Failure
from clscore.times import utc_now
from clslab.demo.client import Demo
from clslab.demo.layout import write_config
from clslab.demo.sites import Table
from steuerbox_web.passwords import hash_password

IDLE, CHARGING, CHURNING = range(3)
SEGMENT_BYTES = 1400
HEADER_BYTES = 2 * 52
"""IPv4 and TCP with time stamps, for a segment and for an acknowledgement of its own."""

_SHORT_LIFETIME_S = 1.5
_OPENING_AND_CLOSING_SEGMENTS = 4
_PATIENCE_S = 120
_STARTS = 3
_PASSWORD = "footprint"
_PAGES = ("/", "/plan", "/vehicles", "/default", "/evidence", "/statement", "/logbook")


@dataclass
class Usage:
    """Of one box and its wide-area link."""

    seconds: float = 0
    cpu_s: float = 0
    written_bytes: int = 0
    tls_bytes: int = 0
    segments: int = 0
    channels: int = 0
    resident_mib: float = 0

    def since(self, before: "Usage") -> "Usage":
        return Usage(**{name: value - vars(before)[name] for name, value in vars(self).items()})

    @property
    def wire_bytes(self) -> int:
        return self.tls_bytes + HEADER_BYTES * self.segments


@dataclass(frozen=True)
class Start:
    first_datagram_s: float
    limit_s: float
    cpu_s: float


@dataclass(frozen=True)
class Watched:
    idle: Usage
    charging: Usage
    churning: Usage
    """Over the second half of the time, when its caches are full."""
    peak_mib: float


class _Tap:
    """Stands between one gateway and the head end, and counts."""

    def __init__(self, head_end: Address) -> None:
        self.usage = Usage()
        self._head_end = head_end

    async def serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.usage.channels += 1
        self.usage.segments += _OPENING_AND_CLOSING_SEGMENTS
        far_reader, far_writer = await asyncio.open_connection(self._head_end.host, self._head_end.port)
        await asyncio.gather(self._copy(reader, far_writer), self._copy(far_reader, writer))

    async def _copy(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        try:
            while data := await reader.read(2**16):
                self.usage.tls_bytes += len(data)
                self.usage.segments += math.ceil(len(data) / SEGMENT_BYTES)
                writer.write(data)
        except OSError:
            pass
        finally:
            writer.close()


def time_starts(demo: Demo) -> list[Start]:
    """Kills a charging box, and sends a limit while it is down."""
    box, starts = demo.boxes[CHARGING], []
    _start_charge(demo, "fast")
    config = _config_of(demo, box.id)
    config["web"]["password_hash"] = hash_password(_PASSWORD)
    write_config(demo.folder / box.id / "config.toml", config)
    for limit_a in range(12, 12 - _STARTS, -1):
        old = psutil.Process(demo.pids()[box.id])
        old.suspend()
        demo.set_light("yellow", limit_w=limit_a * 3 * 230, boxes=[box.id])
        time.sleep(6)  # a KEBA must not be asked the same within 5 s, and a new process cannot know
        demo.kill(box.id)
        began_s = _began_s(pid := demo.pids()[box.id])
        limit_s = _until(partial(_arrival_s, demo, began_s, f"curr {limit_a}000"), "the limit")
        cpu_s = sum(psutil.Process(pid).cpu_times()[:2])
        starts.append(Start(_arrival_s(demo, began_s, "") - began_s, limit_s - began_s, cpu_s))
    demo.set_light("green", boxes=[box.id])
    demo.handle("chargers/garage/unplug", CHARGING)
    _until(lambda: not demo.status(CHARGING)["chargers"]["garage"]["plugged"], "the car's leaving")
    return starts


def _config_of(demo: Demo, name: str) -> Table:
    return tomllib.loads((demo.folder / name / "config.toml").read_text())


def _began_s(pid: int) -> float:
    """On the monotonic clock, to 10 ms."""
    ticks = int(Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[19])
    return ticks / os.sysconf("SC_CLK_TCK") - (time.clock_gettime(time.CLOCK_BOOTTIME) - time.monotonic())


def _arrival_s(demo: Demo, after_s: float, command: str) -> float:
    datagrams = demo.datagrams("garage", after_s, CHARGING)
    return float(next((each["at_s"] for each in datagrams if each["text"].startswith(command)), 0))


async def watch(demo: Demo, seconds: float) -> Watched:
    head_end = Address.parse(_config_of(demo, "backend")["headend"]["listen"])
    taps, anywhere = [_Tap(head_end) for _ in demo.boxes], Address("127.0.0.1", 0)
    async with (
        listening(anywhere, taps[0].serve) as first,
        listening(anywhere, taps[1].serve) as second,
        listening(anywhere, taps[2].serve) as third,
    ):
        await asyncio.to_thread(_prepare, demo, [first, second, third], taps)
        processes = [psutil.Process(demo.pids()[box.id]) for box in demo.boxes]

        def usages() -> list[Usage]:
            return [_usage(process, tap) for process, tap in zip(processes, taps, strict=True)]

        before = usages()
        await asyncio.sleep(seconds / 2)
        before[CHURNING] = usages()[CHURNING]
        await asyncio.sleep(seconds / 2)
        idle, charging, churning = (now.since(then) for now, then in zip(usages(), before, strict=True))
        await asyncio.to_thread(_end_charge, demo)
        return Watched(idle, charging, churning, max(map(_peak_mib, processes)))


def _prepare(demo: Demo, addresses: list[Address], taps: list[_Tap]) -> None:
    def lead_through_taps(config: Table) -> None:
        for gateway, address in zip(config["gateways"], addresses, strict=True):
            gateway["hosts"] = dict.fromkeys(gateway["hosts"], str(address))
            gateway["lifetime_s"] = LIFETIME_S
        config["gateways"][CHURNING]["lifetime_s"] = _SHORT_LIFETIME_S

    demo.reconfigure("gateway", lead_through_taps)
    _until(lambda: all(tap.usage.channels for tap in taps), "new channels")
    _until(lambda: demo.status(CHARGING), "its pages")
    _start_charge(demo, "cost")
    demo.boxes[CHARGING].request("GET", "/").raise_for_status()
    time.sleep(5)  # so that the window holds the next renewal of the channel, and nothing of this one


def _start_charge(demo: Demo, mode: str) -> None:
    demo.handle("chargers/garage/plug", CHARGING)
    _until(lambda: demo.status(CHARGING)["chargers"]["garage"]["charge"], "the car")
    # The longest plan that a customer can ask for takes the most memory.
    departure = (utc_now() + timedelta(days=13)).isoformat()
    wish = WISH | {"mode": mode, "departure": departure}
    demo.boxes[CHARGING].post("/api/v1/chargers/garage/charge", wish)
    _until(lambda: demo.site(CHARGING)["chargers"]["garage"]["power_w"], "charging")


def _end_charge(demo: Demo) -> None:
    """So that the peak includes the signed record, the customer's pages and the password's hash."""
    demo.handle("chargers/garage/unplug", CHARGING)
    _until(lambda: not demo.status(CHARGING)["chargers"]["garage"]["plugged"], "the car's leaving")
    german = {"Accept-Language": "de"}
    with httpx.Client(
        base_url=demo.boxes[CHARGING].url, headers=german, trust_env=False, timeout=60
    ) as browser:
        for _ in range(2):  # the second login comes on top of all that the pages have loaded
            browser.post("/login", data={"password": _PASSWORD})
            for page in _PAGES:
                browser.get(page).raise_for_status()


def _usage(process: psutil.Process, tap: _Tap) -> Usage:
    return replace(
        tap.usage,
        seconds=time.monotonic(),
        cpu_s=sum(process.cpu_times()[:2]),
        written_bytes=process.io_counters().write_bytes,
        resident_mib=process.memory_info().rss / 2**20,
    )


def _peak_mib(process: psutil.Process) -> float:
    return int(Path(f"/proc/{process.pid}/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def _until(condition: Callable[[], Any], awaited: str) -> Any:
    deadline = time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline:
        try:
            if result := condition():
                return result
        except httpx.TransportError:
            pass  # the box is still starting
        time.sleep(0.1)
    raise Failure(f"the box did not come to {awaited} within {_PATIENCE_S} s")
