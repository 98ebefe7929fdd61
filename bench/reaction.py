"""How soon a grid limit reaches the wallbox: from the operator's HTTP request to the KEBA's datagram.

Turn about with each limit, a bare MQTT publish crosses the same broker, head end and gateway.
"""

import argparse
import asyncio
import contextlib
import math
import random
import secrets
import sys
import tempfile
import time
import tomllib
from collections.abc import AsyncIterator, Callable
from dataclasses import dataclass, field
from datetime import timedelta
from pathlib import Path

from clscore.address import Address
from clscore.channel.dialer import Dialer
from clscore.channel.settings import ChannelSettings
from clscore.channel.tunnel import open_tunnel
from clscore.errors import Failure
from clscore.mqtt import MqttConnection, connect_mqtt
from clscore.times import utc_now
from clslab.demo.client import Demo, running_demo
from clslab.devices.keba.rules import GAP_S
from emt_backend.broker.logins import BACKEND_USER, Logins
from emt_backend.core.config import load_backend_config

TARGET_P99_MS = 100
LONGEST_RUN_S = 240

_LIMITS_MA = range(15_800, 6_000, -200)
_WATTS_PER_MA = 3 * 230 / 1000
_PATIENCE_S = 30
_PROBE = "probe"
_PROBE_TOPIC = f"{_PROBE}/control/probe"
_PROBE_PAYLOAD = bytes(150)  # about the size of a command


@dataclass
class Samples:
    whole_s: list[float] = field(default_factory=list)
    beyond_gap_s: list[float] = field(default_factory=list)
    bare_s: list[float] = field(default_factory=list)


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="./run bench reaction", description=__doc__)
    parser.add_argument("--samples", type=int, default=200, help=f"as many as fit in {LONGEST_RUN_S} s")
    count = parser.parse_args(arguments).samples
    if count < 1:
        parser.error("--samples must be at least 1")
    try:
        with tempfile.TemporaryDirectory() as folder, running_demo(Path(folder)) as demo:
            samples = asyncio.run(_measure(demo, count))
            violations = demo.site()["violations"]
    except Failure as failure:
        print(f"reaction: {failure}", file=sys.stderr)
        return 1
    return _report(samples, violations)


def _report(samples: Samples, violations: list[str]) -> int:
    print(f"{f'Reaction in ms, {len(samples.whole_s)} samples':44}{'p50':>8}{'p99':>8}{'max':>8}")
    for title, seconds in (
        ("request to datagram", samples.whole_s),
        ("request to datagram, beyond KEBA's gap", samples.beyond_gap_s),
        ("bare MQTT publish through the channel", samples.bare_s),
    ):
        print(f"{title:44}" + "".join(f"{_percentile_ms(seconds, rank):8.1f}" for rank in (50, 99, 100)))
    met = _percentile_ms(samples.beyond_gap_s, 99) <= TARGET_P99_MS
    print(f"Target, p99 at most {TARGET_P99_MS} ms beyond the gap: {'met' if met else 'MISSED'}")
    print(f"KEBA rules broken: {len(violations)}", *violations, sep="\n  ")
    return 0 if met and not violations else 1


def _percentile_ms(seconds: list[float], rank: int) -> float:
    return 1000 * sorted(seconds)[math.ceil(len(seconds) * rank / 100) - 1]


async def _measure(demo: Demo, count: int) -> Samples:
    samples = Samples()
    pauses = random.Random(0)
    await _start_charge(demo)
    deadline = time.monotonic() + LONGEST_RUN_S
    async with _bare_path(demo) as (publisher, subscriber):
        while (done := len(samples.whole_s)) < count and time.monotonic() < deadline:
            step = done % len(_LIMITS_MA)
            if step == 0:
                print(f"{done} of {count}", file=sys.stderr)
                demo.set_light("green", boxes=[demo.boxes[0].id])
                await _until(lambda: demo.site()["chargers"]["garage"]["offered_a"] == 16, "16 A on green")
            # Uneven pauses, so that requests meet the box's own polling at every phase.
            await asyncio.sleep(pauses.uniform(0.05, 0.25))
            samples.bare_s.append(await _time_publish(publisher, subscriber))
            whole_s, gap_s = await _time_limit(demo, _LIMITS_MA[step])
            samples.whole_s.append(whole_s)
            samples.beyond_gap_s.append(whole_s - gap_s)
    return samples


async def _start_charge(demo: Demo) -> None:
    demo.handle("chargers/garage/plug")
    await _until(lambda: demo.status()["chargers"]["garage"]["charge"], "the car")
    wish = {"vehicle": "generic", "mode": "fast", "min_range_km": 0, "target_range_km": 200}
    departure = (utc_now() + timedelta(hours=12)).isoformat()
    demo.boxes[0].post("/api/v1/chargers/garage/charge", wish | {"departure": departure})


async def _time_limit(demo: Demo, limit_ma: int) -> tuple[float, float]:
    """The time to the datagram, and how much of it the station's pause explains: one gap at most."""
    asked_at = time.monotonic()
    demo.set_light("yellow", limit_w=limit_ma * _WATTS_PER_MA, boxes=[demo.boxes[0].id])
    while time.monotonic() < asked_at + _PATIENCE_S:
        # The simulator stamps each arrival, so we can look late and leave the processor to the chain.
        await asyncio.sleep(0.15)
        quiet_until = asked_at
        for datagram in demo.datagrams("garage", after_s=asked_at - GAP_S):
            verb, *numbers = datagram["text"].split()
            if verb == "curr" and int(numbers[0]) <= limit_ma:
                return datagram["at_s"] - asked_at, min(GAP_S, quiet_until - asked_at)
            quiet_until = datagram["at_s"] + GAP_S
    raise Failure(f"a limit of {limit_ma} mA did not reach the wallbox within {_PATIENCE_S} s")


async def _time_publish(publisher: MqttConnection, subscriber: MqttConnection) -> float:
    sent_at = time.monotonic()
    publisher.publish(_PROBE_TOPIC, _PROBE_PAYLOAD)
    try:
        await asyncio.wait_for(subscriber.receive(), _PATIENCE_S)
    except TimeoutError:
        raise Failure(f"a bare publish did not arrive within {_PATIENCE_S} s") from None
    return time.monotonic() - sent_at


@contextlib.asynccontextmanager
async def _bare_path(demo: Demo) -> AsyncIterator[tuple[MqttConnection, MqttConnection]]:
    """A publisher at the broker, and a subscriber on a second channel through the box's gateway."""
    secret = secrets.token_urlsafe(24)
    enrolment = {"gateway_id": demo.at_backend()["gateway_id"], "secret": secret}
    demo.backend.request("PUT", f"/api/v1/boxes/{_PROBE}", enrolment).raise_for_status()
    box_folder = demo.folder / demo.boxes[0].id
    box_config = tomllib.loads((box_folder / "config.toml").read_text())
    channel = ChannelSettings.model_validate(box_config["channel"], context={"folder": box_folder})
    backend = load_backend_config(demo.folder / "backend" / "config.toml")
    login = Logins.from_file(backend.state_dir / "broker.secret").for_user(BACKEND_USER)
    async with (
        open_tunnel(Dialer(channel), Address("127.0.0.1", 0), linger_s=0) as tunnel,
        connect_mqtt(tunnel, _PROBE, username=_PROBE, password=secret) as subscriber,
        connect_mqtt(
            backend.broker.address, "bench", username=login.username, password=login.password
        ) as publisher,
    ):
        await subscriber.subscribe([_PROBE_TOPIC])
        yield publisher, subscriber


async def _until(condition: Callable[[], object], awaited: str) -> None:
    deadline = time.monotonic() + _PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            raise Failure(f"the box did not come to {awaited} within {_PATIENCE_S} s")
        await asyncio.sleep(0.05)
