"""One gateway's TLS proxy: who may reach what, for how long, and over which link."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator, Iterable

from clscore.address import Address
from clscore.channel.errors import ChannelError, describe_os_error
from clscore.channel.streams import cancel_all, listening, tune
from clscore.channel.tls import Pinned, TlsContext, common_name
from clslab.gateway import socks
from clslab.gateway.config import GatewaySettings, Link
from clslab.gateway.consumer.server import ConsumerInterface
from clslab.gateway.leg import Leg
from clslab.gateway.routes import Route, canonical
from clslab.gateway.socks import Refusal, Reply
from clslab.gateway.time_service import TimeService
from clslab.pki import LabPki

log = logging.getLogger(__name__)

_FAULTS = (ChannelError, OSError, asyncio.IncompleteReadError)
_TLS_HANDSHAKE = b"\x16"
_SLOW_DELAY_S, _SLOW_BYTES_PER_S = 0.7, 2000


class Gateway:
    def __init__(self, settings: GatewaySettings, pki: LabPki) -> None:
        self.id = settings.id
        self.address = settings.listen
        self.link: Link = "up"
        self.channels_opened = 0
        self.settings = settings
        self.routes: dict[str, Route] = {}
        self._han_identity = pki.gateway_han(self.id).identity()
        self.han = self._han_context(())
        """Its TLS in the home network. Replaced whenever profiles change."""
        self.time_service = TimeService(lambda: self.han.server())
        self.time_address = settings.time_listen
        self.consumer = settings.consumer and ConsumerInterface(
            settings.consumer, TlsContext(self._han_identity, None, groups=settings.han_groups)
        )
        self.consumer_address: Address | None = None
        self._wan = TlsContext(pki.gateway(self.id).identity(), pki.authorities(), tls13=settings.tls13)
        self._hosts = {name.lower(): address for name, address in settings.hosts.items()}
        self._channels: dict[tuple[Leg, Leg], Route] = {}
        self._carriers: set[asyncio.Task[None]] = set()
        self._event = asyncio.Event()
        self._not_stalled = asyncio.Event()
        self._not_stalled.set()

    @property
    def open_channels(self) -> int:
        return sum(map(self._holds, self._channels.values()))

    @contextlib.asynccontextmanager
    async def serving(self) -> AsyncIterator[None]:
        async with contextlib.AsyncExitStack() as ports:
            self.address = await ports.enter_async_context(listening(self.settings.listen, self._serve))
            if (wanted := self.settings.time_listen) is not None:
                self.time_address = await ports.enter_async_context(
                    listening(wanted, self.time_service.serve)
                )
            if self.settings.consumer and self.consumer:
                self.consumer_address = await ports.enter_async_context(
                    listening(self.settings.consumer.listen, self.consumer.serve)
                )
            log.info("%s: listening on %s", self.id, self.address)
            timer = asyncio.create_task(self._dial_when_due())
            try:
                yield
            finally:
                await cancel_all(timer, *self._carriers)

    def set_link(self, link: Link) -> None:
        """Holds until the next call."""
        log.info("%s: wide-area link: %s", self.id, link)
        if link in ("up", "slow") and self.link in ("cut", "stall"):
            self.raise_event()
        self.link = link
        if link == "stall":
            self._not_stalled.clear()
        else:
            self._not_stalled.set()
        if link == "cut":
            self._drop_channels(self._channels)

    def set_routes(self, routes: Iterable[Route]) -> None:
        """The channels of a profile end with it."""
        self.routes = {route.name: route for route in routes}
        self.han = self._han_context(pin for route in self.routes.values() for pin in route.box_certificates)
        self._drop_channels(legs for legs, route in self._channels.items() if not self._holds(route))
        self.raise_event()

    def raise_event(self) -> None:
        """Opens the HKS5 channels without waiting for the timer."""
        self._event.set()

    async def dial_out(self, route: Route) -> None:
        """HKS4 and HKS5: the gateway is the TLS client of both ends. Raises ChannelError."""
        assert route.box is not None
        with contextlib.ExitStack() as on_failure:
            try:
                async with asyncio.timeout(self.settings.setup_timeout_s):
                    backend = await self._dial(route)
                    on_failure.callback(backend.close)
                    place = self._resolve(route.box)
                    reader, writer = await asyncio.open_connection(place.host, place.port)
                    tune(writer)
                    box = Leg(reader, writer, self._han_context(route.box_certificates).client())
                    on_failure.callback(box.close)
                    await box.handshake()
                    await self._require_link()
            except Refusal:
                raise
            except TimeoutError:
                raise ChannelError(f"not set up within {self.settings.setup_timeout_s:g} s") from None
            except _FAULTS as error:
                raise ChannelError(f"box {route.box}: {_describe(error)}") from None
            on_failure.pop_all()
        carrier = asyncio.create_task(self._carry(box, backend, route))
        self._carriers.add(carrier)
        carrier.add_done_callback(self._carriers.discard)
        await asyncio.sleep(0)  # lets it count as open

    def _han_context(self, boxes: Iterable[bytes]) -> TlsContext:
        settings = self.settings
        return TlsContext(
            self._han_identity, Pinned(tuple(boxes)), groups=settings.han_groups, tls13=settings.tls13
        )

    def _holds(self, route: Route) -> bool:
        return self.routes.get(route.name) == route

    def _resolve(self, address: Address) -> Address:
        return self._hosts.get(str(address).lower(), address)

    def _drop_channels(self, channels: Iterable[tuple[Leg, Leg]]) -> None:
        for box, backend in channels:
            box.drop()
            backend.drop()

    async def _dial_when_due(self) -> None:
        while True:
            self._event.clear()
            for route in list(self.routes.values()):
                if route.mode == "hks5" and route not in self._channels.values():
                    try:
                        await self.dial_out(route)
                    except ChannelError as error:
                        log.warning("%s: no channel: %s", self.id, error)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self.settings.dial_every_s):
                    await self._event.wait()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        settings = self.settings
        box = Leg(reader, writer, self.han.server())
        with contextlib.closing(box):
            try:
                async with asyncio.timeout(settings.setup_timeout_s):
                    first = await reader.readexactly(1)
                    if first == _TLS_HANDSHAKE and "sni" in settings.modes:
                        box.tls.receive(first)
                        route, backend = await self._connect_by_name(box)
                    elif "hks3" in settings.modes:
                        await socks.select_method(first[0], reader, writer, settings.method)
                        route, backend = await self._connect_by_socks(box)
                    else:
                        raise ChannelError("this make has no HKS3")
            except TimeoutError:
                log.warning("%s: no channel: not set up within %g s", self.id, settings.setup_timeout_s)
            except _FAULTS as error:
                log.warning("%s: no channel: %s", self.id, _describe(error))
            else:
                await self._carry(box, backend, route)

    async def _connect_by_name(self, box: Leg) -> tuple[Route, Leg]:
        await box.handshake()
        route = self._route_for(box.tls.peer_certificate, box.tls.server_name or "", None)
        return route, await self._dial(route)

    async def _connect_by_socks(self, box: Leg) -> tuple[Route, Leg]:
        box.frame_bytes = None if self.settings.framing == "never" else self.settings.frame_bytes
        await box.handshake()
        try:
            target = await socks.read_request(box, self.settings)
            route = self._route_for(box.tls.peer_certificate, target.host, target.port)
            backend = await self._dial(route)
        except Refusal as refusal:
            await socks.answer(box, refusal.reply)
            raise
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(backend.close)
            await socks.answer(box, Reply.SUCCESS)
            on_failure.pop_all()
        return route, backend

    def _route_for(self, certificate: bytes, host: str, port: int | None) -> Route:
        for route in self.routes.values():
            is_target = canonical(route.target.host) == canonical(host) and port in (None, route.target.port)
            if is_target and route.box_may_dial and certificate in route.box_certificates:
                return route
        target = host if port is None else str(Address(host, port))
        raise Refusal(
            Reply.NOT_ALLOWED, f"no proxy profile lets {common_name(certificate)!r} reach {target!r}"
        )

    async def _dial(self, route: Route) -> Leg:
        await self._require_link()
        emt = self._resolve(route.emt)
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
            if route.emt_certificate not in (None, backend.tls.peer_certificate):
                raise Refusal(Reply.FAILURE, f"backend {emt}: its certificate is not the WAN profile's")
            await self._require_link()
            on_failure.pop_all()
        return backend

    async def _require_link(self) -> None:
        await self._not_stalled.wait()
        if self.link == "cut":
            raise Refusal(Reply.NETWORK_UNREACHABLE, "the wide-area link is cut")

    async def _carry(self, box: Leg, backend: Leg, route: Route) -> None:
        name = f"{self.id}: channel of {common_name(box.tls.peer_certificate)!r} to {route.target}"
        self._channels[box, backend] = route
        self.channels_opened += 1
        log.info("%s is open", name)
        try:
            if not self._holds(route):  # it was ended while the channel was being set up
                return
            ending = await self._forward_within_limits(box, backend, route)
            log.info("%s ended: %s", name, "the wide-area link is cut" if self.link == "cut" else ending)
            box.close()
            # A silent link does not carry the news of the end either.
            await self._not_stalled.wait()
        finally:
            del self._channels[box, backend]
            box.close()
            backend.close()

    async def _forward_within_limits(self, box: Leg, backend: Leg, route: Route) -> str:
        loop = asyncio.get_running_loop()
        last_payload = opened = loop.time()
        lifetime_s = min(route.lifetime_s, self.settings.lifetime_s)

        async def forward(source: Leg, sink: Leg) -> None:
            nonlocal last_payload
            while data := await source.read():
                await self._not_stalled.wait()
                if self.link == "slow":
                    await asyncio.sleep(_SLOW_DELAY_S + len(data) / _SLOW_BYTES_PER_S)
                last_payload = loop.time()
                await sink.write(data)
            await self._not_stalled.wait()
            if not source.tls.peer_closed:
                raise ChannelError(f"the {'box' if source is box else 'backend'} closed the connection")
            sink.notify_close()

        tasks = [asyncio.create_task(forward(box, backend)), asyncio.create_task(forward(backend, box))]
        try:
            while (left_s := min(last_payload + route.idle_s, opened + lifetime_s) - loop.time()) > 0:
                done, pending = await asyncio.wait(tasks, timeout=left_s, return_when=asyncio.FIRST_EXCEPTION)
                for task in done:
                    task.result()
                if not pending:
                    return "both sides closed it"
        except _FAULTS as error:
            return _describe(error)
        finally:
            await cancel_all(*tasks)
        if last_payload + route.idle_s < opened + lifetime_s:
            return f"idle for {route.idle_s:g} s"
        return f"its lifetime of {lifetime_s:g} s is over"


def _describe(error: Exception) -> str:
    if isinstance(error, asyncio.IncompleteReadError):
        return "the box closed the connection too early"
    return describe_os_error(error) if isinstance(error, OSError) else str(error)
