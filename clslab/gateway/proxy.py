"""One gateway's TLS proxy: who may reach what, for how long, and over which link."""

import asyncio
import contextlib
import ipaddress
import logging
from collections.abc import AsyncIterator

from clscore.address import Address
from clscore.channel.errors import ChannelError, describe_os_error
from clscore.channel.streams import cancel_all, listening, tune
from clscore.channel.tls import Pinned, TlsContext, common_name, read_certificates
from clslab.gateway import socks
from clslab.gateway.config import GatewaySettings, Link, ProxyProfile
from clslab.gateway.leg import Leg
from clslab.gateway.socks import Refusal, Reply
from clslab.pki import LabPki

log = logging.getLogger(__name__)

_FAULTS = (ChannelError, OSError, asyncio.IncompleteReadError)


class Gateway:
    def __init__(self, settings: GatewaySettings, pki: LabPki) -> None:
        self.id = settings.id
        self.address = settings.listen
        self.link: Link = "up"
        self.channels_opened = 0
        self._settings = settings
        self._profiles = [(read_certificates(profile.cls_cert), profile) for profile in settings.profiles]
        boxes = Pinned(tuple(pin for pins, _ in self._profiles for pin in pins))
        self._han = TlsContext(pki.gateway_han(self.id).identity(), boxes, groups=settings.han_groups)
        self._wan = TlsContext(pki.gateway(self.id).identity(), pki.authorities())
        self._channels: set[tuple[Leg, Leg]] = set()
        self._not_stalled = asyncio.Event()
        self._not_stalled.set()

    @property
    def open_channels(self) -> int:
        return len(self._channels)

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        async with listening(self._settings.listen, self._serve) as self.address:
            log.info("%s: listening on %s", self.id, self.address)
            yield

    def set_link(self, link: Link) -> None:
        """Holds until the next call."""
        log.info("%s: wide-area link: %s", self.id, link)
        self.link = link
        if link == "stall":
            self._not_stalled.clear()
        else:
            self._not_stalled.set()
        if link == "cut":
            for box, backend in self._channels:
                box.drop()
                backend.drop()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        settings = self._settings
        box = Leg(
            reader, writer, self._han.server(), None if settings.framing == "never" else settings.frame_bytes
        )
        with contextlib.closing(box):
            try:
                async with asyncio.timeout(settings.setup_timeout_s):
                    await socks.select_method(reader, writer, settings.method)
                    await box.handshake()
                    profile, backend = await self._connect(box)
            except TimeoutError:
                log.warning("%s: no channel: not set up within %g s", self.id, settings.setup_timeout_s)
            except _FAULTS as error:
                log.warning("%s: no channel: %s", self.id, _describe(error))
            else:
                await self._carry(box, backend, profile)

    async def _connect(self, box: Leg) -> tuple[ProxyProfile, Leg]:
        try:
            profile = self._profile_for(
                box.tls.peer_certificate, await socks.read_request(box, self._settings)
            )
            return profile, await self._dial(profile.emt or profile.target)
        except Refusal as refusal:
            await socks.answer(box, refusal.reply)
            raise

    def _profile_for(self, certificate: bytes, target: Address) -> ProxyProfile:
        for pins, profile in self._profiles:
            if certificate in pins and _canonical(profile.target) == _canonical(target):
                return profile
        cause = f"no proxy profile lets {common_name(certificate)!r} reach {str(target)!r}"
        raise Refusal(Reply.NOT_ALLOWED, cause)

    async def _dial(self, emt: Address) -> Leg:
        await self._require_link()
        try:
            reader, writer = await asyncio.open_connection(emt.host, emt.port)
        except OSError as error:
            refused = isinstance(error, ConnectionRefusedError)
            reply = Reply.CONNECTION_REFUSED if refused else Reply.HOST_UNREACHABLE
            raise Refusal(reply, f"backend {emt}: {_describe(error)}") from None
        tune(writer)
        backend = Leg(reader, writer, self._wan.client())
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(backend.close)
            try:
                await backend.handshake()
            except _FAULTS as error:
                raise Refusal(Reply.FAILURE, f"backend {emt}: {_describe(error)}") from None
            if "EMT" not in (name := common_name(backend.tls.peer_certificate)).split(".")[1:]:
                raise Refusal(Reply.FAILURE, f"backend {emt}: {name!r} is not an EMT's certificate")
            await self._require_link()
            on_failure.pop_all()
        return backend

    async def _require_link(self) -> None:
        await self._not_stalled.wait()
        if self.link == "cut":
            raise Refusal(Reply.NETWORK_UNREACHABLE, "the wide-area link is cut")

    async def _carry(self, box: Leg, backend: Leg, profile: ProxyProfile) -> None:
        name = f"{self.id}: channel of {common_name(box.tls.peer_certificate)!r} to {profile.target}"
        self._channels.add((box, backend))
        self.channels_opened += 1
        log.info("%s is open", name)
        try:
            ending = await self._forward_within_limits(box, backend, profile)
            log.info("%s ended: %s", name, "the wide-area link is cut" if self.link == "cut" else ending)
            box.close()
            # A silent link does not carry the news of the end either.
            await self._not_stalled.wait()
        finally:
            self._channels.discard((box, backend))
            backend.close()

    async def _forward_within_limits(self, box: Leg, backend: Leg, profile: ProxyProfile) -> str:
        loop = asyncio.get_running_loop()
        last_payload = opened = loop.time()

        async def forward(source: Leg, sink: Leg) -> None:
            nonlocal last_payload
            while data := await source.read():
                await self._not_stalled.wait()
                last_payload = loop.time()
                await sink.write(data)
            await self._not_stalled.wait()
            if not source.tls.peer_closed:
                raise ChannelError(f"the {'box' if source is box else 'backend'} closed the connection")
            sink.notify_close()

        try:
            await socks.answer(box, Reply.SUCCESS)
        except _FAULTS as error:
            return _describe(error)
        tasks = [asyncio.create_task(forward(box, backend)), asyncio.create_task(forward(backend, box))]
        try:
            while (
                left_s := min(last_payload + profile.idle_s, opened + profile.lifetime_s) - loop.time()
            ) > 0:
                done, pending = await asyncio.wait(tasks, timeout=left_s, return_when=asyncio.FIRST_EXCEPTION)
                for task in done:
                    task.result()
                if not pending:
                    return "both sides closed it"
        except _FAULTS as error:
            return _describe(error)
        finally:
            await cancel_all(*tasks)
        if last_payload + profile.idle_s < opened + profile.lifetime_s:
            return f"idle for {profile.idle_s:g} s"
        return f"its lifetime of {profile.lifetime_s:g} s is over"


def _canonical(address: Address) -> Address:
    try:
        return Address(str(ipaddress.ip_address(address.host)), address.port)
    except ValueError:
        return Address(address.host.lower().removesuffix("."), address.port)


def _describe(error: Exception) -> str:
    if isinstance(error, asyncio.IncompleteReadError):
        return "the box closed the connection too early"
    return describe_os_error(error) if isinstance(error, OSError) else str(error)
