"""The relay, the tunnel, and the two commands as users start them."""

import asyncio
import contextlib
import hashlib
import random
import re
import socket
import subprocess
import sys

import pytest

from clscore.address import Address
from clscore.channel import tunnel
from clscore.channel.dialer import Dialer
from clscore.channel.relay import relay
from clscore.channel.tunnel import open_tunnel
from clslab.gateway.control import set_link
from clslab.pki import LabPki
from tests.rigs.channel import (
    ANY_PORT,
    GATEWAY_ID,
    TARGET,
    TOKEN,
    backend,
    box_settings,
    client,
    exchange,
    lab,
    read_all,
)
from tests.rigs.plain_gateway import plain_gateway
from tests.support import eventually, run_here

LARGE = random.Random(0).randbytes(8 * 2**20)


async def test_large_transfers_side_by_side_lose_nothing(pki):
    payloads = [LARGE, LARGE[::-3], b"x", b""]
    async with lab(pki) as rig, open_tunnel(rig.dialer(), ANY_PORT, 0.01) as address:
        assert await asyncio.gather(*(exchange(address, data) for data in payloads)) == payloads
        await eventually(lambda: rig.gateway.open_channels == 0)


async def test_a_backend_may_answer_after_the_clients_end(pki):
    async def digest(leg):
        await leg.write(hashlib.sha256(await read_all(leg)).digest())

    async with lab(pki, digest) as rig, open_tunnel(rig.dialer(), ANY_PORT, 0.01) as address:
        assert await exchange(address, LARGE) == hashlib.sha256(LARGE).digest()


async def test_a_client_may_send_after_the_backends_end(pki):
    received = asyncio.get_running_loop().create_future()

    async def listen_only(leg):
        leg.notify_close()
        received.set_result(await read_all(leg))

    async with lab(pki, listen_only) as rig, open_tunnel(rig.dialer(), ANY_PORT, 0.01) as address:
        async with client(address) as (reader, writer):
            assert await reader.read() == b""
            writer.write(LARGE)
        assert await received == LARGE


async def test_a_gateway_without_half_close_gets_time_to_answer(pki):
    async with (
        plain_gateway(pki, delay_s=0.005) as gateway,
        open_tunnel(Dialer(box_settings(pki, gateway)), ANY_PORT, 1) as address,
    ):
        assert await exchange(address, LARGE[: 2**19]) == LARGE[: 2**19]


async def test_a_client_that_does_not_read_holds_the_backend_back(pki):
    blocked = asyncio.get_running_loop().create_future()

    async def flood(leg):
        for sent_mib in range(1, 257):
            try:
                await asyncio.wait_for(leg.write(LARGE[: 2**20]), 0.3)
            except TimeoutError:
                blocked.set_result(sent_mib)
                return await leg.write(b"end")
        blocked.set_result(None)

    async with (
        lab(pki, flood) as rig,
        open_tunnel(rig.dialer(), ANY_PORT, 0.01) as address,
        client(address) as (reader, _),
    ):
        assert (sent_mib := await blocked) is not None
        assert await reader.read() == LARGE[: 2**20] * sent_mib + b"end"


async def test_clients_beyond_the_limit_are_refused(pki, monkeypatch, caplog):
    monkeypatch.setattr(tunnel, "MAX_CLIENTS", 1)
    async with lab(pki) as rig, open_tunnel(rig.dialer(), ANY_PORT, 0.01) as address, client(address):
        await eventually(lambda: rig.gateway.open_channels)
        assert await exchange(address, b"ping") == b""
        assert "refused, because 1 are open" in caplog.text


@pytest.mark.parametrize("ender", ["local side", "gateway", "caller"])
async def test_the_relay_closes_both_whoever_ends_it(pki, ender):
    ours, theirs = [await asyncio.open_connection(sock=end) for end in socket.socketpair()]
    async with lab(pki) as rig:
        relaying = asyncio.create_task(relay(await rig.dialer().open(), *ours))
        theirs[1].write(b"ping")
        assert await theirs[0].readexactly(4) == b"ping"
        if ender == "caller":
            relaying.cancel()
        else:
            theirs[1].write_eof() if ender == "local side" else rig.gateway.set_link("cut")
            assert await relaying == f"the {ender} closed the connection"
        assert await theirs[0].read() == b""
        await eventually(lambda: rig.gateway.open_channels == 0)
    theirs[1].close()


@contextlib.asynccontextmanager
async def command(*arguments):
    """Yields a function that waits for a pattern in the log. The command must end cleanly on SIGTERM."""
    process = await asyncio.create_subprocess_exec(
        sys.executable, "-m", *map(str, arguments), stderr=subprocess.PIPE
    )

    async def logged(pattern):
        while not (match := re.search(pattern, line := (await process.stderr.readuntil()).decode())):
            assert "Traceback" not in line
        return match[match.lastindex or 0]

    try:
        async with asyncio.timeout(90):
            yield logged
    finally:
        process.terminate()
        _, rest = await process.communicate()
    assert (process.returncode, b"Traceback" in rest) == (0, False)


def tunnel_flags(pki, gateway, **changes):
    box = pki.han("box")
    flags = {"mode": "hks3", "gateway": gateway, "target": TARGET, "listen": ANY_PORT, "cert": box.cert}
    flags |= {"key": box.key, "gateway_cert": pki.gateway_han(GATEWAY_ID).cert, **changes}
    return [part for name, value in flags.items() for part in (f"--{name.replace('_', '-')}", value)]


async def test_the_commands_work_together_and_outlive_a_failing_channel(tmp_path):
    pki = LabPki(tmp_path / "pki")
    async with contextlib.AsyncExitStack() as stack:
        emt = await stack.enter_async_context(backend(pki))
        (config := tmp_path / "lab.toml").write_text(f"""
            pki = "pki"
            control = {{listen = "127.0.0.1:0", token = "{TOKEN}"}}
            [[gateways]]
            id = "{GATEWAY_ID}"
            listen = "127.0.0.1:0"
            profiles = [{{cls_cert = "pki/box.han.crt", target = "{TARGET}", emt = "{emt}"}}]
            [[gateways]]
            id = "second"
            listen = "127.0.0.1:0"
        """)
        gateway_log = await stack.enter_async_context(command("clslab", "gateway", "--config", config))
        flags = tunnel_flags(pki, await gateway_log(r"listening on (\S+)"), linger_s=0.01)
        control = Address.parse(await gateway_log(r"control port on (\S+)"))
        tunnel_log = await stack.enter_async_context(command("steuerbox", "tunnel", *flags))
        address = Address.parse(await tunnel_log(r"listening on (\S+),"))

        await set_link(control, TOKEN, GATEWAY_ID, "cut")
        assert await exchange(address, b"lost") == b""
        await tunnel_log("network unreachable")
        await set_link(control, TOKEN, GATEWAY_ID, "up")
        await set_link(control, TOKEN, "second", "cut")
        assert await exchange(address, b"ping") == b"ping"


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ({"target": "emt.example"}, "--target: must be HOST:PORT"),
        ({"gateway_cert": "missing.pem"}, "missing.pem: cannot be read"),
    ],
)
def test_a_wrong_flag_ends_the_tunnel_at_once(pki, flag, message):
    result = run_here("steuerbox", "tunnel", *tunnel_flags(pki, "127.0.0.1:1", **flag))
    assert result.returncode == 2
    assert result.stderr.startswith(f"steuerbox: {message}")
