"""An echoing gateway on the standard library's TLS. It splits frames at random and knows no half-close."""

import asyncio
import contextlib
import random
import ssl

from clscore.channel.streams import listening
from tests.rigs.channel import ANY_PORT, GATEWAY_ID

SUCCESS = bytes.fromhex("05 00 00 01 00 00 00 00 00 00")
REQUEST = b"\x05\x01\x00\x03\x0bemt.example\x22\xb3"


def plain_gateway(pki, reply=SUCCESS, farewell=None, delay_s=0):
    """With `farewell`, it writes those bytes after the reply and hangs up."""
    pair = pki.gateway_han(GATEWAY_ID)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pair.cert, pair.key)
    context.load_verify_locations(pki.han("box").cert)
    context.verify_mode = ssl.CERT_REQUIRED
    context.set_ecdh_curve("brainpoolP256r1")
    sizes = random.Random(1)

    async def serve(reader, writer):
        incoming, outgoing = ssl.MemoryBIO(), ssl.MemoryBIO()
        tls = context.wrap_bio(incoming, outgoing, server_side=True)

        async def flush(state):
            while outgoing.pending:
                body = outgoing.read(sizes.choice([0, 1, 7, 300, 65535]))
                writer.write(bytes([1, state]) + len(body).to_bytes(2))
                writer.write(body)
                await writer.drain()

        async def complete(operation, state):
            while True:
                try:
                    return operation()
                except ssl.SSLWantReadError:
                    await flush(state)
                header = await reader.readexactly(4)
                if header[:2] != bytes([1, state]):
                    raise EOFError
                incoming.write(await reader.readexactly(int.from_bytes(header[2:])))

        with contextlib.suppress(EOFError, OSError):
            assert await reader.readexactly(3) == b"\x05\x01\x86"
            writer.write(b"\x05\x86")
            await complete(tls.do_handshake, 1)
            await flush(1)
            assert await complete(tls.read, 3) == REQUEST
            if reply:
                tls.write(reply)
            await flush(3)
            while farewell is None:
                data = await complete(lambda: tls.read(2**14), 3)
                await asyncio.sleep(delay_s)
                tls.write(data)
            writer.write(farewell)

    return listening(ANY_PORT, serve)
