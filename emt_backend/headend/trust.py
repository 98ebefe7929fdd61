"""The certificates with which a listener greets gateways and judges them, read again when a file changes."""

import asyncio
import logging
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from cryptography import x509

from clscore.channel.certificates import stamps
from clscore.channel.revocation import RevocationList, read_revocation_lists
from clscore.channel.tls import Authorities, Identity, TlsContext, TlsSession, describe, read_certificates
from clscore.errors import Failure, InputError
from clscore.times import utc_now
from emt_backend.headend.settings import HeadEndSettings

log = logging.getLogger(__name__)

_MOST_ADDRESSES = 100_000


@dataclass(frozen=True)
class Offer:
    """One of our own certificates."""

    source: Path
    certificate: bytes
    context: TlsContext


@dataclass(frozen=True)
class Loaded:
    offers: tuple[Offer, ...]
    """The current certificate, and during a rollover the next."""
    authorities: Authorities
    lists: tuple[RevocationList, ...]


class Trust:
    """A gateway accepts only the EMT certificate in its WAN profile, and says who it is after seeing ours.

    During a rollover, an address from which one certificate was refused therefore gets the other next time.
    """

    def __init__(self, settings: HeadEndSettings) -> None:
        """Raises InputError."""
        self._settings = settings
        self._stamps = self._read_stamps()
        self._wants_next: set[str] = set()
        self.loaded = _load(settings)
        self.problem: str | None = None
        """Why the files as they are now are not in use."""

    def offer_for(self, host: str) -> Offer:
        return self.loaded.offers[-1 if host in self._wants_next else 0]

    def note_refusal(self, host: str, offer: Offer) -> None:
        offers = self.loaded.offers
        if len(offers) == 1 or offer.certificate != offers[0].certificate:
            self._wants_next.discard(host)
            return
        if len(self._wants_next) >= _MOST_ADDRESSES:
            self._wants_next.pop()
        self._wants_next.add(host)

    def is_revoked(self, session: TlsSession) -> bool:
        revoked = self.loaded.authorities.revoked
        return bool(revoked) and not revoked.isdisjoint(session.peer_serials)

    async def watch(self, on_revocation: Callable[[], None]) -> None:
        """Open channels keep their sessions. `on_revocation` is called when the lists have grown."""
        while True:
            await asyncio.sleep(self._settings.reload_s)
            if (found := self._read_stamps()) != self._stamps or self.problem:
                self._stamps = found
                before = self.loaded.authorities.revoked
                await self._reload()
                if not self.loaded.authorities.revoked <= before:
                    on_revocation()

    async def _reload(self) -> None:
        try:
            loaded = await asyncio.to_thread(_load, self._settings)
            current = loaded.offers[0]
            if current.certificate != self.loaded.offers[0].certificate:
                _require_valid(current)
        except Failure as failure:
            if str(failure) != self.problem:
                log.error("the certificates in use stay: %s", failure)
            self.problem = str(failure)
        else:
            self.loaded, self.problem = loaded, None
            log.info("certificates and revocation lists were read again")

    def _read_stamps(self) -> object:
        settings = self._settings
        own = (settings.cert, settings.key, settings.next_cert, settings.next_key)
        return stamps(filter(None, (*own, *settings.roots, *settings.intermediates, *settings.crls)))


def _load(settings: HeadEndSettings) -> Loaded:
    pairs = [(settings.cert, settings.key)]
    if settings.next_cert.exists():
        pairs.append((settings.next_cert, settings.next_key if settings.next_key.exists() else settings.key))
    identities = {cert: Identity.load(cert, key) for cert, key in pairs}
    roots = [each for path in settings.roots for each in read_certificates(path)]
    if all(_is_issued_by_another(each) for each in roots):
        raise InputError(
            f"{settings.roots[0]}: headend.roots holds no root certificate, so no gateway could connect; "
            "name the self-signed root there, and sub-CAs in headend.intermediates"
        )
    known = (*roots, *(each for path in settings.intermediates for each in read_certificates(path)))
    lists = tuple(each for path in settings.crls for each in read_revocation_lists(path, known))
    authorities = Authorities(known, frozenset().union(*(each.revoked for each in lists)))
    offers = tuple(
        Offer(cert, identity.chain[0], TlsContext(identity, authorities, tls13=settings.tls13))
        for cert, identity in identities.items()
    )
    return Loaded(offers, authorities, lists)


def _require_valid(offer: Offer) -> None:
    facts = describe(offer.certificate)
    if not facts.not_before <= utc_now() <= facts.not_after:
        raise InputError(
            f"{offer.source}: is valid only from {facts.not_before:%Y-%m-%d} to {facts.not_after:%Y-%m-%d}"
        )


def _is_issued_by_another(der: bytes) -> bool:
    try:
        certificate = x509.load_der_x509_certificate(der)
        return certificate.issuer != certificate.subject
    except ValueError:  # OpenSSL takes some certificates that `cryptography` does not
        return False
