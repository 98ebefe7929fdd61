"""The listener for gateways. It keeps nothing but its open channels, so several can run side by side."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator

from cryptography import x509

from clscore.address import Address
from clscore.channel.errors import describe_os_error
from clscore.channel.streams import host_to_bind
from clscore.channel.tls import Authorities, Identity, TlsContext, read_certificates
from clscore.errors import Failure, InputError
from emt_backend.broker.base import Broker
from emt_backend.headend.channel import Channel, Shared
from emt_backend.headend.identity import Authenticate
from emt_backend.headend.settings import HeadEndSettings

_BACKLOG = 1024


class HeadEnd:
    def __init__(self, address: Address, shared: Shared) -> None:
        self.address = address
        self._shared = shared

    @property
    def channel_count(self) -> int:
        """Connections from gateways, logged in or not."""
        return len(self._shared.channels)

    def drop(self, box_id: str, cause: str = "the box was removed") -> None:
        for channel in [each for each in self._shared.channels if each.box_id == box_id]:
            channel.close(cause, logging.INFO)


def load_tls(settings: HeadEndSettings) -> TlsContext:
    identity = Identity.load(settings.cert, settings.key)
    roots = [each for path in settings.roots for each in read_certificates(path)]
    if all(_is_issued_by_another(each) for each in roots):
        raise InputError(
            f"{settings.roots[0]}: headend.roots holds no root certificate, so no gateway could connect; "
            "name the self-signed root there, and sub-CAs in headend.intermediates"
        )
    intermediates = [each for path in settings.intermediates for each in read_certificates(path)]
    return TlsContext(identity, Authorities((*roots, *intermediates)), tls13=settings.tls13)


def _is_issued_by_another(der: bytes) -> bool:
    try:
        certificate = x509.load_der_x509_certificate(der)
        return certificate.issuer != certificate.subject
    except ValueError:  # OpenSSL takes some certificates that `cryptography` does not
        return False


@contextlib.asynccontextmanager
async def open_head_end(
    settings: HeadEndSettings, broker: Broker, authenticate: Authenticate
) -> AsyncIterator[HeadEnd]:
    shared = Shared(settings, load_tls(settings), broker, authenticate)
    listen = settings.listen
    try:
        server = await asyncio.get_running_loop().create_server(
            lambda: Channel(shared), host_to_bind(listen), listen.port, backlog=_BACKLOG
        )
    except OSError as error:
        cause = describe_os_error(error)
        raise Failure(f"cannot listen for gateways on {listen}: {cause}; change headend.listen") from None
    try:
        yield HeadEnd(Address(listen.host, server.sockets[0].getsockname()[1]), shared)
    finally:
        server.close()
        for channel in list(shared.channels):
            channel.close("the head end is stopping", logging.DEBUG)
            channel.abort()
        await asyncio.sleep(0)  # lets the transports close their sockets
