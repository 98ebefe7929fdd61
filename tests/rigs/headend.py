"""Real brokers, and an MQTT client on the standard library's TLS that shares no code with the head end."""

import asyncio
import contextlib
import getpass
import socket
import ssl
import subprocess
from dataclasses import dataclass

import pytest_asyncio

from clscore.address import Address
from emt_backend.broker.launch import open_broker
from emt_backend.broker.settings import BrokerSettings
from emt_backend.headend.login import LoginRefused
from emt_backend.headend.server import open_head_end
from emt_backend.headend.settings import HeadEndSettings
from tests.support import ROOT, eventually, free_port, program

GATEWAYS = {"box-a": "GW1", "box-b": "GW2", "box-c": "GW1"}
ACCEPTED = (0x20, b"\0\0")


async def authenticate(claim):
    if GATEWAYS.get(claim.username) != claim.gateway_id:
        return LoginRefused("not enrolled under this gateway")
    if claim.password != f"secret of {claim.username}".encode():
        return LoginRefused("wrong secret")
    return claim.username


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.asynccontextmanager
async def mosquitto(folder):
    """Runs the files in deploy/mosquitto with only their paths and port changed."""
    shipped, port, passwords = ROOT / "deploy" / "mosquitto", free_port(), folder / "passwords"
    passwords.touch()
    config = (shipped / "mosquitto.conf").read_text().replace("listener 1883", f"listener {port}")
    config = config.replace("/var/lib/emt-backend-mosquitto", str(folder))
    config = config.replace("/etc/mosquitto", str(shipped)) + f"user {getpass.getuser()}\n"
    (folder / "mosquitto.conf").write_text(config)
    command = [program("mosquitto"), "-c", folder / "mosquitto.conf"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            await eventually(lambda: listens(port))
            yield BrokerSettings(
                kind="mosquitto",
                address=Address("127.0.0.1", port),
                password_file=passwords,
                reload_command=("sh", "-c", f"kill -HUP {process.pid}"),
            )
        finally:
            process.kill()


@contextlib.asynccontextmanager
async def real_broker(kind, folder):
    server = mosquitto(folder) if kind == "mosquitto" else contextlib.nullcontext(BrokerSettings())
    async with server as settings, open_broker(settings, folder, GATEWAYS) as broker:
        yield broker


def field(value):
    value = value.encode() if isinstance(value, str) else value
    return len(value).to_bytes(2) + value


def header(first_byte, length):
    digits = [length >> shift & 0x7F for shift in range(0, max(length.bit_length(), 1), 7)]
    return bytes([first_byte, *(digit | 0x80 for digit in digits[:-1]), digits[-1]])


def packet(first_byte, body):
    return header(first_byte, len(body)) + body


def connect_packet(client_id, username, password, will=None, level=4):
    body = field("MQTT") + bytes([level, 0xC6 if will else 0xC2, 0, 60]) + field(client_id)
    return packet(
        0x10, body + (field(will) + field("0") if will else b"") + field(username) + field(password)
    )


def box_connect(box, **changes):
    return connect_packet(**{"client_id": box, "username": box, "password": f"secret of {box}", **changes})


def publish_packet(topic, payload=b"x", retain=False):
    return packet(0x30 | retain, field(topic) + payload)


class Peer:
    def __init__(self, reader, writer):
        self.reader, self.writer, self.send = reader, writer, writer.write
        self._publications = []

    async def read(self):
        """The next packet as (first byte, body), or None once the connection has ended."""
        try:
            async with asyncio.timeout(30):
                first, length = (await self.reader.readexactly(1))[0], 0
                for shift in range(0, 28, 7):
                    digit = (await self.reader.readexactly(1))[0]
                    length |= (digit & 0x7F) << shift
                    if digit < 0x80:
                        break
                return first, await self.reader.readexactly(length)
        except (asyncio.IncompleteReadError, ConnectionError, ssl.SSLError):
            return None

    async def ask(self, request, answer_type):
        self.send(request)
        while (answer := await self.read()) and answer[0] >> 4 == 3:
            self._publications.append(answer)
        assert answer and answer[0] == answer_type
        return answer[1]

    async def subscribe(self, *filters, qos=0):
        await self.ask(packet(0x82, b"\0\1" + b"".join(field(each) + bytes([qos]) for each in filters)), 0x90)

    async def publish(self, topic, payload=b"x", retain=False):
        """Returns once the broker has dealt with it."""
        await self.ask(packet(0x32 | retain, field(topic) + b"\0\2" + payload), 0x40)

    async def receive(self):
        first, body = self._publications.pop(0) if self._publications else await self.read()
        end = 2 + int.from_bytes(body[:2])
        return body[2:end].decode(), body[end + (2 if first & 6 else 0) :]

    def cut(self):
        self.writer.transport.abort()


@dataclass
class Rig:
    pki: object
    broker: object
    stack: contextlib.AsyncExitStack
    head_end: object = None

    async def start(self, authenticate=authenticate, **changes):
        emt = self.pki.emt()
        values = {"listen": "127.0.0.1:0", "cert": emt.cert, "key": emt.key, "roots": [self.pki.root.cert]}
        opening = open_head_end(HeadEndSettings(**values | changes), self.broker, authenticate)
        self.head_end = await self.stack.enter_async_context(opening)

    async def tcp(self, address=None, **options):
        address = address or self.head_end.address
        peer = Peer(*await asyncio.open_connection(address.host, address.port, **options))
        self.stack.callback(peer.cut)
        return peer

    async def tls(self, pair):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(self.pki.root.cert)
        context.maximum_version = ssl.TLSVersion.TLSv1_2
        context.set_ecdh_curve("brainpoolP256r1")
        if pair:
            context.load_cert_chain(pair.cert, pair.key)
        return await self.tcp(ssl=context, server_hostname="localhost")

    async def gateway(self, gateway_id="GW1"):
        return await self.tls(self.pki.gateway(gateway_id))

    async def box(self, box, **changes):
        peer = await self.gateway(GATEWAYS[box])
        peer.send(box_connect(box, **changes))
        assert await peer.read() == ACCEPTED
        return peer

    async def at_broker(self, login, will=None):
        """Past the head end. Returns the peer and the broker's answer."""
        peer = await self.tcp(self.broker.address)
        peer.send(connect_packet(f"{login.username}-{id(peer)}", login.username, login.password, will))
        return peer, await peer.read()

    async def backend(self, *filters):
        peer, answer = await self.at_broker(self.broker.backend_login)
        assert answer == ACCEPTED
        if filters:
            await peer.subscribe(*filters)
        return peer


@pytest_asyncio.fixture(scope="module", loop_scope="module", params=["nats", "mosquitto"])
async def broker(request, tmp_path_factory):
    async with real_broker(request.param, tmp_path_factory.mktemp(request.param)) as broker:
        yield broker


@pytest_asyncio.fixture(loop_scope="module")
async def rig(pki, broker):
    async with contextlib.AsyncExitStack() as stack:
        rig = Rig(pki, broker, stack)
        await rig.start()
        yield rig
