"""All EEBUS connections of the box: accepting, dialling, and who is trusted."""

import asyncio
import contextlib
import logging
import math
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from clscore.address import Address
from clscore.backoff import Backoff
from clscore.causes import NO_ANSWER, Cause
from clscore.channel.errors import describe_os_error
from clscore.channel.streams import hang_up, listening, tune
from clscore.channel.tls import Identity, key_identifier
from clscore.errors import Failure
from clscore.messages.eebus import MOST_CANDIDATES, Candidate, Pairing
from steuerbox.devices.eebus.descriptor import EebusSettings
from steuerbox.devices.eebus.drivers import EebusInverter, EebusLoad, Peer
from steuerbox.devices.eebus.guard import BRAND, Guard
from steuerbox.devices.eebus.link import OPENING_S, Link, moment
from steuerbox.devices.eebus.orders import PeerState
from steuerbox.devices.eebus.session import Session
from steuerbox.devices.eebus.socket import UNTRUSTED_CODE, ShipSocket, tls_context

log = logging.getLogger(__name__)

MOST_STRANGERS = 8
"""Connections that have not yet shown a paired key. A further one drives the oldest out."""
UNPAIRED = Cause("eebus.unpaired", "it is not paired yet")

_RETRY_S = 10.0
_PEER_DECIDES_S = 3.0
_MOST_LOGGED_A_MINUTE = 20
_MOST_ANNOUNCED = 256


class EebusService:
    def __init__(self, settings: EebusSettings, identity: Identity, on_change: Callable[[], None]) -> None:
        self.ski = key_identifier(identity.chain[0])
        self.guard = Guard(f"{BRAND}-{self.ski[:12]}")
        self.loads: dict[str, EebusLoad] = {
            name: EebusLoad(each, self._on_order) for name, each in settings.loads.items()
        }
        self.inverters: dict[str, EebusInverter] = {
            name: EebusInverter(it, self._on_order) for name, it in settings.inverters.items()
        }
        self.peers: dict[str, Peer] = {**self.loads, **self.inverters}
        self.listen = settings.listen
        self.problems: dict[str, str] = {}
        """What keeps the box from listening, or from using mDNS."""
        self._settings = settings
        self._on_change = on_change
        self._context = tls_context(identity)
        self._strangers: list[Link] = []
        self._links: dict[str, list[Link]] = {}
        self._causes: dict[str, str] = {}
        self._seen: dict[str, Candidate] = {}
        self._announced: dict[str, Address] = {}
        self._news = asyncio.Event()
        self._logged: set[str] = set()
        self._logged_since_s = -math.inf
        self._refresh()

    @property
    def candidates(self) -> list[Candidate]:
        return [each for ski, each in self._seen.items() if not self._paired(ski)]

    def pair(self, name: str, pairing: Pairing) -> None:
        peer = self.peers[name]
        if pairing == peer.pairing:
            return
        # A session's duties are fixed when it begins.
        for ski in {peer.pairing.ski or "", pairing.ski or ""}:
            for link in self._links.get(ski, ()):
                link.end("its pairing has changed")
            self._causes.pop(ski, None)
        peer.pairing = pairing
        self._refresh()
        self._tell_diallers()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._accept())
            for peer in self.peers.values():
                tasks.create_task(self._keep_dialling(peer))

    async def _accept(self) -> None:
        while True:
            try:
                async with listening(self._settings.listen, self._serve) as self.listen:
                    self.problems.pop("eebus.listen", None)
                    await (self._announce() if self._settings.mdns else asyncio.Event().wait())
            except Failure as failure:
                self._complain("eebus.listen", str(failure))
                await asyncio.sleep(_RETRY_S)

    async def _announce(self) -> None:
        while True:
            try:
                from steuerbox.devices.eebus.mdns import run_mdns

                self.problems.pop("eebus.mdns", None)
                await run_mdns(self.listen, self.guard.ship_id, self.ski, self._on_announced)
            except ImportError:
                self._complain("eebus.mdns", "mDNS needs an extra: pip install 'steuerbox[mdns]'")
                await asyncio.Event().wait()
            except Exception as error:
                self._complain("eebus.mdns", f"mDNS fails on {self.listen.host}: {error}")
                await asyncio.sleep(_RETRY_S)

    async def _keep_dialling(self, peer: Peer) -> None:
        backoff = Backoff(longest_s=_RETRY_S)
        while True:
            news, ski, began_s = self._news, peer.pairing.ski, time.monotonic()
            address = peer.pairing.address or self._announced.get(ski or "")
            if ski is None or address is None or self._links.get(ski) or not self._dials(peer):
                await news.wait()
                continue
            await self._dial(ski, address)
            if time.monotonic() - began_s > 3 * _RETRY_S:
                backoff.reset()
            pairing = peer.pairing
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(backoff.next_delay_s()):
                    while peer.pairing == pairing:
                        await self._news.wait()

    def _dials(self, peer: Peer) -> bool:
        """A device that is both load and inverter gets one connection."""
        entries = self._paired(peer.pairing.ski)
        return peer is next((each for each in entries if each.pairing.address), entries[0])

    async def _dial(self, ski: str, address: Address) -> None:
        try:
            async with asyncio.timeout(OPENING_S):
                reader, writer = await asyncio.open_connection(address.host, address.port)
        except OSError as error:
            self._note(
                ski,
                Cause(
                    "unreachable",
                    "cannot reach {address}: {cause}",
                    address=address,
                    cause=describe_os_error(error) or NO_ANSWER,
                ),
            )
            return
        try:
            tune(writer)
            await self._serve(reader, writer, address, ski)
        finally:
            hang_up(writer)

    async def _serve(
        self,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        dialled: Address | None = None,
        expected_ski: str | None = None,
    ) -> None:
        host = str((writer.get_extra_info("peername") or ["an unknown host"])[0])
        link = Link(ShipSocket(self._context, dialled), writer, self._refresh)
        if dialled is None:
            self._strangers.append(link)
            if len(self._strangers) > MOST_STRANGERS:
                self._strangers.pop(0).end("too many connections are being opened")
        cause = "the box is stopping"
        try:
            opening = partial(self._open_session, dialled=dialled, expected_ski=expected_ski, host=host)
            cause = await link.run(reader, opening)
        except Exception:
            log.exception("an EEBUS connection has failed")
            cause = "the box's driver has failed"
        finally:
            ski = link.socket.ski or ""
            if link in self._strangers:
                self._strangers.remove(link)
            if was_trusted := link in self._links.get(ski, ()):
                self._links[ski].remove(link)
                self._tell_diallers()
        if was_trusted:
            self._note(ski, cause)
        elif expected_ski is None:
            self._warn(f"refused a connection from {host}{f' with SKI {ski}' if ski else ''}: {cause}")
        else:
            is_another = ski not in ("", expected_ski)
            self._note(expected_ski, f"the device at {dialled} has the SKI {ski}" if is_another else cause)

    def _open_session(
        self, link: Link, *, dialled: Address | None, expected_ski: str | None, host: str
    ) -> Session:
        ski = link.socket.ski or ""
        duties = [peer.duty for peer in self._paired(ski) if expected_ski in (None, ski)]
        if duties:
            if link in self._strangers:
                self._strangers.remove(link)
            self._add(ski, link)
        else:
            link.close_code = UNTRUSTED_CODE
            self._remember(self._seen.get(ski) or Candidate(ski=ski, host=host, address=dialled))
        on_fault = partial(self._warn, about=ski)
        return Session(self.guard, duties, moment(), is_client=dialled is not None, on_fault=on_fault)

    def _add(self, ski: str, link: Link) -> None:
        """Of two connections the side with the larger SKI keeps the newer. The other gives it time."""
        links = self._links.setdefault(ski, [])

        def keep_newest() -> None:
            if link in links and link.end_cause is None:
                for older in links[: links.index(link)]:
                    older.end("a newer connection has replaced this one")

        for oldest in links[:-1]:
            oldest.end("a newer connection has replaced this one")
        links.append(link)
        if self.ski > ski:
            keep_newest()
        elif len(links) > 1:
            asyncio.get_running_loop().call_later(_PEER_DECIDES_S, keep_newest)

    def _on_announced(self, found: Candidate) -> None:
        self._remember(found)
        if found.address is not None:
            self._announced.pop(found.ski, None)
            self._announced[found.ski] = found.address
            for ski in [ski for ski in self._announced if not self._paired(ski)][:-_MOST_ANNOUNCED]:
                del self._announced[ski]
            self._tell_diallers()

    def _remember(self, candidate: Candidate) -> None:
        self._seen[candidate.ski] = candidate
        if len(self._seen) > MOST_CANDIDATES:
            del self._seen[next(iter(self._seen))]

    def _paired(self, ski: str | None) -> list[Peer]:
        return [peer for peer in self.peers.values() if ski and peer.pairing.ski == ski]

    def _on_order(self) -> None:
        # Not from within the cycle, which has more to say about the same order.
        for links in self._links.values():
            for link in links:
                asyncio.get_running_loop().call_soon(link.step)

    def _refresh(self) -> None:
        for name, peer in self.peers.items():
            before, peer.standing = peer.standing, self._standing(peer)
            if replace(before, power_w=None) == replace(peer.standing, power_w=None):
                continue
            if peer.standing.problem not in (None, before.problem):
                self._warn(f"{name}: {peer.standing.problem}")
            self._on_change()

    def _standing(self, peer: Peer) -> PeerState:
        if (ski := peer.pairing.ski) is None:
            return PeerState(problem=UNPAIRED)
        sessions = [it.session for it in self._links.get(ski, ()) if it.session and it.end_cause is None]
        standings = [session.standing(peer.duty.direction) for session in sessions]
        best = max(standings, key=lambda each: each.is_ready, default=PeerState())
        if best.is_ready:
            self._causes.pop(ski, None)
        if best.is_ready or best.problem:
            return best
        if not sessions and (links := self._links.get(ski)) and links[-1].end_cause:
            return PeerState(problem=links[-1].end_cause)
        is_dialled = any(each.pairing.address for each in self._paired(ski))
        waiting = (
            None
            if sessions or is_dialled
            else Cause("eebus.waiting", "waiting for the device to connect to {address}", address=self.listen)
        )
        return PeerState(problem=self._causes.get(ski, waiting))

    def _note(self, ski: str, cause: str) -> None:
        if self._paired(ski):
            self._causes[ski] = cause
        self._refresh()

    def _tell_diallers(self) -> None:
        self._news.set()
        self._news = asyncio.Event()

    def _complain(self, key: str, problem: str) -> None:
        if self.problems.get(key) != problem:
            log.error("%s: %s", key, problem)
        self.problems[key] = problem

    def _warn(self, text: str, about: str | None = None) -> None:
        """Anything in the network can cause a line, and the card must not fill up."""
        if (now_s := time.monotonic()) - self._logged_since_s >= 60:
            self._logged, self._logged_since_s = set(), now_s
        if text not in self._logged and len(self._logged) < _MOST_LOGGED_A_MINUTE:
            self._logged.add(text)
            log.warning("EEBUS: %s%s", f"refused a message of {about}: " if about else "", text)
