"""What relaying costs a process that ends the gateways' TLS, and HAProxy doing the same as the baseline."""

import asyncio
import os
import shutil
import socket
import subprocess
import time
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import psutil

from clscore.address import Address
from clscore.channel.tls import GROUPS, SUITES
from clscore.errors import Failure
from clslab.demo.ports import free_ports
from clslab.fleet.backend import LabBackend
from clslab.fleet.boxes import LightBox, Surroundings, running
from emt_backend.broker.launch import open_broker
from emt_backend.broker.settings import BrokerSettings
from emt_backend.broker.tether import tethered

_MESSAGES = 20_000

_HAPROXY = """
global
    nbthread 1
    maxconn {most}
    tune.ssl.cachesize 0
listen gateways
    mode tcp
    maxconn {most}
    timeout connect 60s
    timeout client 1h
    timeout server 1h
    bind {listen} ssl crt {identity} ca-file {root} verify required {profile}
    # The broker waits only two seconds for a login.
    tcp-request inspect-delay 60s
    tcp-request content accept if {{ req.len gt 0 }}
    server broker {broker}
"""


class Relay(NamedTuple):
    login_ms: float
    channel_kib: float
    message_us: float


def cpu_s(processes: Iterable[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def memory_kib(processes: Iterable[psutil.Process]) -> float:
    return sum(process.memory_info().rss for process in processes) / 1024


async def until(condition: Callable[[], object]) -> None:
    while not condition():
        await asyncio.sleep(0.05)


async def all_connected(boxes: Sequence[LightBox]) -> None:
    await until(lambda: all(box.channel for box in boxes))


async def message_us(boxes: Sequence[LightBox], relays: Sequence[psutil.Process]) -> float:
    """Each message is a TLS record of its own: a status goes up, the answer to a ping comes down."""
    rounds, before_s = -(-_MESSAGES // (2 * len(boxes))), cpu_s(relays)
    for _ in range(rounds):
        began_s = time.monotonic()
        for box in boxes:
            box.report_and_ping()
        await until(lambda: not any(box.unanswered_pings for box in boxes))
        await asyncio.sleep(began_s + 0.1 - time.monotonic())  # stays within the boxes' allowance
    return (cpu_s(relays) - before_s) / (2 * rounds * len(boxes)) * 1e6


def find_haproxy() -> str | None:
    return shutil.which("haproxy", path=os.pathsep.join([*os.get_exec_path(), "/usr/sbin"]))


async def measure_haproxy(program: str, backend: LabBackend, like: Sequence[LightBox]) -> Relay:
    """It cannot check a box's secret, so the boxes bring their broker logins along."""
    folder, emt = backend.folder / "haproxy", backend.pki.emt()
    listen = Address("127.0.0.1", next(free_ports()))
    async with open_broker(BrokerSettings(), folder, [box.id for box in like]) as broker:
        around = Surroundings([listen])
        boxes = [LightBox(box.id, broker.box_login(box.id).password, box.gateway, around) for box in like]
        (folder / "emt.pem").write_bytes(emt.cert.read_bytes() + emt.key.read_bytes())
        profile = f"force-tlsv12 no-tls-tickets ciphers {':'.join(SUITES)} curves {':'.join(GROUPS)}"
        files = {"identity": folder / "emt.pem", "root": backend.pki.root.cert}
        text = _HAPROXY.format(
            most=len(boxes) + 20, listen=listen, broker=broker.address, profile=profile, **files
        )
        (folder / "haproxy.cfg").write_text(text)
        with subprocess.Popen(tethered(program, "-db", "-f", str(folder / "haproxy.cfg"))) as process:
            try:
                await until(lambda: _listens(listen) or process.poll() is not None)
                if process.returncode is not None:
                    raise Failure("HAProxy did not start")
                relay = [psutil.Process(process.pid)]
                idle_s, idle_kib = cpu_s(relay), memory_kib(relay)
                async with running(boxes):
                    await all_connected(boxes)
                    login_ms = (cpu_s(relay) - idle_s) / len(boxes) * 1e3
                    each_us = await message_us(boxes, relay)
                    return Relay(login_ms, (memory_kib(relay) - idle_kib) / len(boxes), each_us)
            finally:
                process.kill()


def _listens(address: Address) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((address.host, address.port)) == 0
