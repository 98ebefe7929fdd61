"""A box's dialer, a lab gateway and a backend, joined over loopback."""

import asyncio
import contextlib
from dataclasses import dataclass

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec

from clscore.address import Address
from clscore.channel.dialer import Dialer
from clscore.channel.errors import ChannelError
from clscore.channel.settings import ChannelSettings
from clscore.channel.streams import listening
from clscore.channel.tls import TlsContext
from clslab.gateway.config import LabConfig
from clslab.gateway.leg import Leg
from clslab.gateway.proxy import Gateway
from clslab.gateway.service import run_gateways
from clslab.pki import LabPki

ANY_PORT = Address("127.0.0.1", 0)
GATEWAY_ID = "ELAB0000000001"
TARGET = "emt.example:8883"
TOKEN = "a-token-for-the-tests"


def box_settings(pki, gateway, **changes):
    box = pki.han("box")
    files = {"cert": box.cert, "key": box.key, "gateway_cert": pki.gateway_han(GATEWAY_ID).cert}
    return ChannelSettings(**{"gateway": gateway, "target": TARGET, **files, **changes})


async def echo(leg):
    while data := await leg.read():
        await leg.write(data)


async def read_all(stream):
    return b"".join([data async for data in _pieces(stream)])


async def _pieces(stream):
    while data := await stream.read():
        yield data


def backend(pki, service=echo, pair=None):
    context = TlsContext((pair or pki.emt()).identity(), pki.authorities())

    async def serve(reader, writer):
        with (
            contextlib.closing(Leg(reader, writer, context.server())) as leg,
            contextlib.suppress(ChannelError, OSError),
        ):
            await leg.handshake()
            await service(leg)

    return listening(ANY_PORT, serve)


@dataclass
class Rig:
    pki: LabPki
    gateway: Gateway
    control: Address

    def dialer(self, **changes):
        return Dialer(box_settings(self.pki, self.gateway.address, **changes))

    @contextlib.asynccontextmanager
    async def channel(self, **changes):
        with contextlib.closing(await self.dialer(**changes).open()) as channel:
            yield channel


@contextlib.asynccontextmanager
async def lab(pki, service=echo, *, profile=None, emt_pair=None, **gateway):
    async with backend(pki, service, emt_pair) as emt:
        profiles = [
            {"cls_cert": pki.han("box").cert, "target": TARGET, "emt": emt, **(profile or {})},
            {"cls_cert": pki.han("neighbour").cert, "target": "other.example:1", "emt": emt},
        ]
        config = LabConfig(
            pki=pki.root.cert.parent,
            control={"listen": ANY_PORT, "token": TOKEN},
            gateways=[{"id": GATEWAY_ID, "listen": ANY_PORT, "profiles": profiles, **gateway}],
        )
        async with asyncio.timeout(60), run_gateways(config) as running:
            yield Rig(pki, running.gateways[GATEWAY_ID], running.control)


async def assert_echoes(channel, data=b"ping"):
    await channel.write(data)
    assert await channel.read_exactly(len(data)) == data


@contextlib.asynccontextmanager
async def client(address):
    reader, writer = await asyncio.open_connection(address.host, address.port)
    with contextlib.closing(writer):
        yield reader, writer


async def exchange(address, data):
    """Sends, half-closes, and reads to the end."""
    async with client(address) as (reader, writer):
        writer.write(data)
        writer.write_eof()
        with contextlib.suppress(ConnectionResetError):
            return await reader.read()
        return b""


def with_null_parameter(pair):
    """Its certificate as DER, signed again in the manner of a Theben gateway."""

    def element(tag, body):
        size = len(body)
        return (
            bytes(
                [tag, *([size] if size < 128 else [0x81, size] if size < 256 else [0x82, *size.to_bytes(2)])]
            )
            + body
        )

    plain, with_null = (
        bytes.fromhex("300a06082a8648ce3d040302"),
        bytes.fromhex("300c06082a8648ce3d0403020500"),
    )
    signed = x509.load_pem_x509_certificate(pair.cert.read_bytes()).tbs_certificate_bytes
    signed = element(0x30, signed[2 + signed[1] % 128 :].replace(plain, with_null))
    signature = pair.identity().key.sign(signed, ec.ECDSA(hashes.SHA256()))
    return element(0x30, signed + with_null + element(0x03, b"\0" + signature))
