"""The dialer against the lab gateway."""

import asyncio
import json
import time

import pytest

from clscore.channel.errors import ChannelError
from clscore.channel.tls import common_name
from clscore.config import load_config
from clscore.errors import Failure, InputError
from clslab.gateway.config import LabConfig
from clslab.gateway.control import set_link
from clslab.pki import LabPki
from tests.rigs.channel import GATEWAY_ID, TOKEN, assert_echoes, lab, read_all
from tests.rigs.fast_time import fast_time  # noqa: F401
from tests.support import eventually, free_port


@pytest.mark.parametrize(
    ("gateway", "box"),
    [
        ({}, {}),
        ({"frame_bytes": 1}, {}),
        ({"method": 0x06}, {"method": 0x06}),
        ({"framing": "handshake"}, {"framing": "handshake"}),
        ({"framing": "never"}, {"framing": "never"}),
        ({"option_bytes": 3}, {"option_request": "01 01 00"}),
        ({"option_bytes": 1, "framing": "handshake"}, {"option_request": "00", "framing": "handshake"}),
    ],
)
async def test_each_reading_of_the_specification_carries_data(pki, gateway, box):
    async with lab(pki, **gateway) as rig, rig.channel(**box) as channel:
        await assert_echoes(channel, bytes(range(256)) * 160)


@pytest.mark.parametrize(
    ("allowed", "asked"),
    [("127.0.0.1:1", "127.0.0.1:1"), ("[0:0::1]:1", "[::1]:1"), ("EMT.example:1", "emt.example.:1")],
)
async def test_targets_match_however_spelt(pki, allowed, asked):
    async with lab(pki, profile={"target": allowed}) as rig, rig.channel(target=asked) as channel:
        await assert_echoes(channel)


async def test_the_backend_sees_the_gateway_not_the_box(pki):
    async def tell_name(leg):
        await leg.write(common_name(leg.tls.peer_certificate).encode())

    async with lab(pki, tell_name) as rig, rig.channel() as channel:
        assert await read_all(channel) == b"ELAB0000000001.SMGW"


@pytest.mark.parametrize(
    ("gateway", "box", "cause"),
    [
        ({}, {"target": "emt.example:1"}, "reply 0x02.*proxy profile"),
        ({}, {"target": "other.example:1"}, "reply 0x02.*proxy profile"),
        ({"method": 0x06}, {}, "refused the SOCKS method 0x86; try 0x06"),
        ({}, {"framing": "never"}, "TLS handshake failed"),
        ({"option_bytes": 2}, {}, "SOCKS CONNECT failed: the gateway closed"),
        ({"han_groups": ["secp384r1"]}, {}, "TLS handshake failed.*curves"),
    ],
)
async def test_a_mismatch_is_refused(pki, gateway, box, cause):
    async with lab(pki, **gateway) as rig:
        with pytest.raises(ChannelError, match=cause):
            await rig.dialer(**box).open()
        assert rig.gateway.channels_opened == 0


async def test_wrong_certificates_are_named_on_both_sides(pki, caplog):
    stranger = pki.han("stranger")
    async with lab(pki) as rig:
        with pytest.raises(ChannelError, match=r"'ELAB0000000001.SMGW' is not the pinned one.*fingerprint"):
            await rig.dialer(gateway_cert=stranger.cert).open()
        with pytest.raises(ChannelError, match="refused our certificate"):
            await rig.dialer(cert=stranger.cert, key=stranger.key).open()
        await eventually(lambda: "'stranger' is not the pinned one" in caplog.text)
        await eventually(lambda: "refused our certificate" in caplog.text)


async def test_a_backend_that_is_down_or_no_emt_is_refused(pki, tmp_path, caplog):
    for setup, reply, logged in [
        ({"profile": {"emt": f"127.0.0.1:{free_port()}"}}, "0x05", "Connection refused"),
        ({"emt_pair": LabPki(tmp_path).emt()}, "0x01", "not issued by a trusted authority"),
        ({"emt_pair": pki.gateway("other")}, "0x01", "'other.SMGW' is not an EMT's"),
    ]:
        async with lab(pki, **setup) as rig:
            with pytest.raises(ChannelError, match=f"reply {reply}"):
                await rig.dialer().open()
            await eventually(lambda logged=logged: logged in caplog.text)


async def test_an_idle_channel_is_closed(pki, fast_time):
    async with lab(pki, profile={"idle_s": 5}) as rig, rig.channel() as channel:
        opened = time.monotonic()
        assert await channel.read() == b""
        assert channel.tls.peer_closed
        assert time.monotonic() - opened == pytest.approx(5, abs=0.1)


async def test_traffic_defers_the_idle_limit_but_not_the_lifetime(pki, fast_time):
    async def chatter(leg):
        while True:
            await leg.write(b".")
            await asyncio.sleep(3)

    async with lab(pki, chatter, profile={"idle_s": 5, "lifetime_s": 20}) as rig, rig.channel() as channel:
        opened = time.monotonic()
        assert await read_all(channel) == b"." * 7
        assert time.monotonic() - opened == pytest.approx(20, abs=0.1)


async def test_the_box_ends_an_old_channel_itself(pki, fast_time):
    async with lab(pki) as rig, rig.channel(lifetime_s=8) as channel:
        opened = time.monotonic()
        assert await channel.read() == b""
        assert time.monotonic() - opened == pytest.approx(8, abs=0.1)
        assert channel.ending == "the channel reached its lifetime of 8 s"
        await eventually(lambda: rig.gateway.open_channels == 0)


async def test_a_silent_client_is_dropped(pki):
    async with lab(pki, setup_timeout_s=0.05) as rig:
        reader, writer = await asyncio.open_connection("127.0.0.1", rig.gateway.address.port)
        assert await reader.read() == b""
        writer.close()


async def test_a_cut_drops_channels_and_lasts_until_restored(pki):
    async with lab(pki) as rig:
        async with rig.channel() as channel:
            await set_link(rig.control, TOKEN, GATEWAY_ID, "cut")
            assert await channel.read() == b""
        for _ in range(2):
            with pytest.raises(ChannelError, match="network unreachable"):
                await rig.dialer().open()
        await set_link(rig.control, TOKEN, GATEWAY_ID, "up")
        async with rig.channel() as channel:
            await assert_echoes(channel)


async def test_a_stall_is_silent_and_loses_nothing(pki):
    async with lab(pki) as rig, rig.channel() as channel:
        await set_link(rig.control, TOKEN, GATEWAY_ID, "stall")
        await channel.write(b"held")
        answer = asyncio.create_task(channel.read_exactly(4))
        with pytest.raises(ChannelError, match="SOCKS CONNECT timed out"):
            await rig.dialer(target_timeout_s=0.2).open()
        assert not answer.done()
        await set_link(rig.control, TOKEN, GATEWAY_ID, "up")
        assert await answer == b"held"


async def test_the_control_port_refuses_bad_requests(pki):
    async with lab(pki) as rig:
        with pytest.raises(Failure, match="token is wrong"):
            await set_link(rig.control, "geräten", GATEWAY_ID, "cut")
        with pytest.raises(Failure, match="no gateway 'other'"):
            await set_link(rig.control, TOKEN, "other", "cut")
        for line, cause in [(b"\xff\n", "Invalid JSON"), (b"{}\n", "missing"), (bytes(2**16 + 1), "64 KiB")]:
            reader, writer = await asyncio.open_connection(rig.control.host, rig.control.port)
            writer.write(line)
            assert cause in json.loads(await reader.readline())["error"]
            writer.close()
        assert rig.gateway.link == "up"


GATEWAY = '[[gateways]]\nid = "E1"\nlisten = "127.0.0.1:0"\n'
PROFILE = '[[gateways.profiles]]\ncls_cert = "box.crt"\ntarget = "emt.example:1"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (GATEWAY + PROFILE + "lifetime_s = 172801", r"gateways\[0\].profiles\[0\].lifetime_s: .* 172800"),
        (GATEWAY + "method = 86", "write 0x86"),
        (GATEWAY + GATEWAY, "E1 is used 2 times"),
        ('curve = "P-521"\n' + GATEWAY, "curve: must be one of brainpoolP256r1"),
        (
            GATEWAY + f'[control]\nlisten = "0.0.0.0:1"\ntoken = "{TOKEN}"',
            "control.listen: must be on loopback",
        ),
    ],
)
def test_a_wrong_config_names_file_key_and_fix(tmp_path, text, message):
    path = tmp_path / "lab.toml"
    path.write_text(f'pki = "pki"\n{text}')
    with pytest.raises(InputError, match=f"lab.toml: .*{message}"):
        load_config(path, LabConfig)
