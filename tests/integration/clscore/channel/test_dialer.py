"""The dialer against gateways that are not the lab's, and against broken ones."""

import contextlib

import pytest

from clscore.channel.dialer import Dialer
from clscore.channel.errors import ChannelError
from clscore.channel.streams import listening
from tests.rigs.channel import ANY_PORT, assert_echoes, box_settings, read_all
from tests.rigs.plain_gateway import SUCCESS, plain_gateway
from tests.support import free_port


@contextlib.asynccontextmanager
async def channel_through(pki, gateway, **changes):
    async with gateway as address:
        with contextlib.closing(await Dialer(box_settings(pki, address, **changes)).open()) as channel:
            yield channel


async def failure(pki, gateway, **changes):
    with pytest.raises(ChannelError) as caught:
        async with channel_through(pki, gateway, **changes) as channel:
            await read_all(channel)
    return str(caught.value)


def answering(answer):
    async def serve(reader, writer):
        await reader.readexactly(3)
        if answer is not None:
            writer.write(answer)
            await reader.read()

    return listening(ANY_PORT, serve)


@pytest.mark.parametrize("bound", [b"\x01" + bytes(4), b"\x04" + bytes(16), b"\x03\x04smgw", b"\x03\x00"])
async def test_payload_may_follow_any_reply_in_the_same_record(pki, bound):
    async with channel_through(pki, plain_gateway(pki, b"\x05\x00\x00" + bound + b"\0\0hello")) as channel:
        assert await channel.read() == b"hello"
        await assert_echoes(channel)


@pytest.mark.parametrize("farewell", [b"", b"\x01\x04\x00\x00"])
async def test_an_end_without_close_notify_is_an_end(pki, farewell):
    async with channel_through(pki, plain_gateway(pki, SUCCESS + b"bye", farewell)) as channel:
        assert await read_all(channel) == b"bye"


@pytest.mark.parametrize(
    ("reply", "farewell", "cause"),
    [
        (b"\x05\x04", None, "SOCKS reply 0x04: host unreachable"),
        (b"\x05\x63", None, "SOCKS reply 0x63: an unknown code"),
        (b"\x04\x00", None, "not SOCKS version 5"),
        (b"\x05\x00\x00\x09\x00", None, "unknown address type 0x09"),
        (SUCCESS[:6], b"", "SOCKS CONNECT failed: the gateway closed the connection"),
        (SUCCESS, b"\x01\x03\x00\x09\x17", "in the middle of a frame"),
    ],
)
async def test_a_wrong_reply_is_named(pki, reply, farewell, cause):
    assert cause in await failure(pki, plain_gateway(pki, reply, farewell))


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (None, "SOCKS method selection failed: the gateway closed the connection"),
        (b"HTTP/1.1 400", "48 54 is not SOCKS version 5"),
        (b"\x05\x00", "chose 0x00 instead of the SOCKS method 0x86"),
        (b"\x05\x86\x16\x03\x03", "TLS without a frame"),
        (b"\x05\x86\x01\x01\x00\x08not TLS!", "does not speak TLS"),
        (b"\x05\x86\x01\x04\x00\x00", "TLS handshake failed: the gateway closed the channel"),
    ],
)
async def test_a_wrong_answer_is_named(pki, answer, cause):
    assert cause in await failure(pki, answering(answer))


@pytest.mark.parametrize(
    ("answer", "step"), [(b"\x05", "SOCKS method selection"), (b"\x05\x86", "TLS handshake")]
)
async def test_a_stall_names_its_step(pki, answer, step):
    message = await failure(pki, answering(answer), handshake_timeout_s=0.4)
    assert f"{step} timed out: no answer within 0.4 s" in message


async def test_a_closed_port_is_named(pki):
    address = f"127.0.0.1:{free_port()}"
    message = await failure(pki, contextlib.nullcontext(address))
    assert message == f"gateway {address}: TCP connection failed: Connection refused"
