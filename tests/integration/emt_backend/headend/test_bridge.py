"""The prototype's set-up: a real Mosquitto with its bridge file, through `steuerbox tunnel`."""

import contextlib
import getpass
import json
import subprocess
import sys

import pytest

from clscore.market.calendar import day_of
from clscore.mqtt import connect_mqtt
from clscore.times import utc_now
from clslab.demo.prices import PriceFeed
from emt_backend.headend.bridge import BridgeVoice
from emt_backend.headend.packets import PacketGuard
from tests.rigs.gateways import PUBLIC, backend_with, call, lab_for, local
from tests.rigs.headend import listens, mosquitto, publish_packet
from tests.support import eventually, program, shared_data

GATEWAY = "EPPC0210501673"


@contextlib.contextmanager
def started(*command):
    with subprocess.Popen(list(map(str, command))) as process:
        try:
            yield process
        finally:
            process.kill()


def adapted(folder, listen, tunnel):
    """Only paths and ports change. As root, Mosquitto would become a user that cannot reach the paths."""
    text = shared_data("gateway/mosquitto-bridge.conf").read_text()
    (folder / "conf.d").mkdir()
    for path in ("/var/run", "/etc/mosquitto", "/var/lib/mosquitto", "/var/log/mosquitto"):
        text = text.replace(path, str(folder))
    text = text.replace("listener 1883", f"listener {listen.port}").replace(":44444", f":{tunnel.port}")
    (folder / "bridge.conf").write_text(f"user {getpass.getuser()}\n{text}")
    return folder / "bridge.conf"


@pytest.mark.parametrize("broker", ["nats", "mosquitto"])
async def test_the_bridge_gets_light_and_prices_and_shows_as_online(pki, tmp_path, broker):
    listen, tunnel, box = local(), local(), pki.han("box")
    config = adapted(tmp_path, listen, tunnel)
    PriceFeed(None, day_of(utc_now())).publish(tmp_path / "prices.csv", utc_now())
    async with contextlib.AsyncExitStack() as stack:
        settings = {"prices": {"file": "prices.csv"}}
        if broker == "mosquitto":
            found = await stack.enter_async_context(mosquitto(tmp_path))
            settings["broker"] = found.model_dump(mode="json", exclude_none=True)
        backend = stack.enter_context(backend_with(tmp_path, pki, **settings).running())
        await call(backend, "PUT", f"/boxes/{GATEWAY}", {"gateway_id": GATEWAY, "without_secret": True})
        light = {"kind": "grid-state", "boxes": [GATEWAY]}
        await call(backend, "POST", "/commands", light | {"state": "red"})

        async def is_online():
            return (await call(backend, "GET", f"/boxes/{GATEWAY}"))["online"]

        lab = await stack.enter_async_context(
            lab_for(backend, GATEWAY, profiles=[{"cls_cert": box.cert, "target": PUBLIC}])
        )
        gateway = lab.gateways[GATEWAY]
        flags = {
            "gateway": gateway.address,
            "target": PUBLIC,
            "listen": tunnel,
            "cert": box.cert,
            "key": box.key,
        }
        flags["gateway-cert"] = pki.gateway_han(GATEWAY).cert
        stack.enter_context(
            started(sys.executable, "-m", "steuerbox", "tunnel", *(f"--{k}={v}" for k, v in flags.items()))
        )
        await eventually(lambda: listens(tunnel.port))
        # Holds the bridge back until its local subscriber is there.
        gateway.set_link("stall")
        bridge = stack.enter_context(started(program("mosquitto"), "-c", config))
        await eventually(lambda: listens(listen.port))
        subscriber = await stack.enter_async_context(connect_mqtt(listen, "local"))
        await subscriber.subscribe(["grid/state", "forecasts/#"])
        gateway.set_link("up")
        heard = {}

        async def hear(condition):
            while not condition():
                publication = await subscriber.receive()
                heard[publication.topic] = json.loads(publication.payload)

        await hear(lambda: {"grid/state", "forecasts/prices"} <= heard.keys())
        assert heard["grid/state"]["state"] == "red"
        assert await is_online()
        await call(backend, "POST", "/commands", light | {"state": "green"})
        await hear(lambda: heard["grid/state"]["state"] == "green")
        assert (tmp_path / "mosquitto.log").read_text().count("sending CONNECT") == 1
        assert not backend.dial(GATEWAY, gateway="EOTHER").accepted

        bridge.kill()

        async def is_offline():
            return not await is_online()

        await eventually(is_offline)


def test_a_bridge_that_only_pings_stays_online_and_no_packet_is_split():
    guard, voice, ping = PacketGuard(1024), BridgeVoice("b"), b"\xc0\0"
    alive = publish_packet("b/connection/broker/state", b"1")

    def after(data, now_s):
        guard.check(data)
        return voice.words_after(guard, now_s)

    assert [after(ping, now_s) for now_s in (0, 10, 60)] == [alive, b"", alive]
    assert [after(part, 120) for part in (alive[:9], alive[9:])] == [b"", alive]
