"""Guards the two private names of paho that clscore.mqtt uses. Run it before widening paho's range."""

import asyncio
import contextlib
import socket

import pytest

from clscore.mqtt import MqttError, connect_mqtt

CONNACK = b"\x20\x02\x00\x00"


def publish(payload):
    return bytes([0x30, 3 + len(payload)]) + b"\x00\x01t" + payload


@contextlib.asynccontextmanager
async def connected(path, **options):
    """Yields the connection, and the broker's end of it."""
    accepted = asyncio.Queue()

    def accept(_reader, writer):
        writer.write(CONNACK)
        accepted.put_nowait(writer)

    async with (
        await asyncio.start_unix_server(accept, path),
        connect_mqtt(path, "box", **options) as connection,
    ):
        with contextlib.closing(await accepted.get()) as broker:
            async with asyncio.timeout(20):
                yield connection, broker


async def test_packets_that_come_together_take_one_read(tmp_path, monkeypatch):
    reads, recv = [], socket.socket.recv

    def noting(self, *arguments):
        reads.append(recv(self, *arguments))
        return reads[-1]

    payloads = [b"%d" % number for number in range(50)]
    burst = b"".join(map(publish, payloads))
    async with connected(tmp_path / "s") as (connection, broker):
        monkeypatch.setattr(socket.socket, "recv", noting)
        broker.write(burst)
        assert [(await connection.receive()).payload for _ in payloads] == payloads
    assert burst in reads


async def test_a_packet_above_the_limit_ends_the_connection_at_its_header(tmp_path):
    async with connected(tmp_path / "s", most_packet_bytes=100) as (connection, broker):
        broker.write(publish(b"x" * 97))
        assert (await connection.receive()).payload == b"x" * 97
        broker.write(b"\x30\x65")
        with pytest.raises(MqttError, match="began a packet of 101 bytes; the limit is 100"):
            await connection.receive()
