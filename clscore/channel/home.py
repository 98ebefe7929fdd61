"""The box's side of its channels: its certificates and their successors, and what the last attempt did."""

import functools
import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from clscore.channel.certificates import stamps, successor
from clscore.channel.errors import ChannelError
from clscore.channel.settings import ChannelSettings
from clscore.channel.tls import Identity, Pinned, TlsContext, read_certificates
from clscore.errors import InputError

_MOST_LINES = 80
_SHOWN_OF_HANDSHAKE = 4096
_SHOWN_OF_CIPHERTEXT = 32


log = logging.getLogger(__name__)


def next_pair(cert: Path, key: Path) -> tuple[Path, Path] | None:
    """The next certificate and its key, which may be the present one."""
    if not successor(cert).exists():
        return None
    return successor(cert), successor(key) if successor(key).exists() else key


def promote(cert: Path, key: Path) -> None:
    """Puts the next pair in the present one's place. If it is interrupted, it can be repeated."""
    if (pair := next_pair(cert, key)) is None:
        raise InputError(f"{successor(cert)}: does not exist, so no rollover is under way")
    Identity.load(*pair)
    pair[1].replace(key)
    if cert != key:
        pair[0].replace(cert)


class Attempt:
    """Its trace holds bytes as they were on the wire, and the SOCKS messages. Never a key or any payload."""

    def __init__(self, *, is_with_next: bool = False) -> None:
        self.is_with_next = is_with_next
        """Made with the box's next certificate."""
        self.is_closed = False
        self.trace: list[str] = []
        self.error: ChannelError | None = None
        self.tls: str | None = None
        """Version, suite and curve, once the handshake is over."""
        self._began_s = time.monotonic()

    def is_over(self) -> bool:
        return self.is_closed or self.error is not None

    def fail(self, error: ChannelError) -> None:
        self.error = error
        self.note(f"failed: {error}")

    def note(self, text: str) -> None:
        if len(self.trace) < _MOST_LINES:
            self.trace.append(f"{time.monotonic() - self._began_s:8.3f}  {text}")

    def sent(self, data: bytes, layer: str = "wire") -> None:
        self._show("box    ", layer, data)

    def received(self, data: bytes, layer: str = "wire") -> None:
        self._show("gateway", layer, data)

    def _show(self, sender: str, layer: str, data: bytes) -> None:
        if len(self.trace) < _MOST_LINES:
            most = _SHOWN_OF_CIPHERTEXT if self.tls and layer == "wire" else _SHOWN_OF_HANDSHAKE
            more = " ..." if len(data) > most else ""
            self.note(f"{sender} {layer:5} {len(data):5}  {data[:most].hex(' ')}{more}")


@dataclass(frozen=True)
class Presented:
    certificate: bytes
    context: TlsContext
    is_next: bool


class HomeSide:
    """A gateway accepts only the certificate in its HAN profile, so in a rollover both are tried."""

    def __init__(self, settings: ChannelSettings) -> None:
        """Raises InputError if a certificate or the key is unusable."""
        self._settings = settings
        self._stamps = self._read_stamps()
        self._prefers_next = False
        self.problem: str | None = None
        """Why a file as it is now is not in use."""
        self.choices, self.pins = self._load()
        self.attempt: Attempt | None = None
        """The last that came to an end, with a channel or an error."""
        self.hurry: Callable[[], None] = lambda: None
        """Ends the pause before the next attempt."""

    def presented(self) -> Presented:
        """For a new session. Changed files are read again first."""
        if (found := self._read_stamps()) != self._stamps:
            self._stamps = found
            try:
                self.choices, self.pins = self._load()
            except InputError as error:
                self.problem = str(error)
                log.error("the certificates in use stay: %s", error)
        return self.choices[-1 if self._prefers_next else 0]

    def note_refusal(self, refused: Presented) -> None:
        self._prefers_next = not refused.is_next and len(self.choices) > 1

    def _load(self) -> tuple[list[Presented], tuple[bytes, ...]]:
        settings = self._settings
        pins = read_certificates(settings.gateway_cert)
        pairs = [(settings.cert, settings.key), next_pair(settings.cert, settings.key)]
        choices, faults = [], []
        for cert, key in filter(None, pairs):
            try:
                identity = Identity.load(cert, key)
            except InputError as error:
                faults.append(error)
            else:
                context = TlsContext(identity, Pinned(pins), tls13=settings.tls13)
                choices.append(Presented(identity.chain[0], context, cert != settings.cert))
        if not choices:
            raise faults[0]
        self.problem = str(faults[0]) if faults else None
        self._prefers_next &= len(choices) > 1
        return choices, pins

    def _read_stamps(self) -> object:
        own = (self._settings.cert, self._settings.key)
        return stamps((*own, *map(successor, own), self._settings.gateway_cert))


@functools.cache
def home_side(settings: ChannelSettings) -> HomeSide:
    """One for each process, so that channel, clock and doctor agree on the certificate that works."""
    return HomeSide(settings)
