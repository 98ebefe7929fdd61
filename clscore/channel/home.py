"""The box's side of the home network: its certificates as they are now, and its last attempt at a channel."""

import functools
import logging
from collections.abc import Callable
from dataclasses import dataclass

from clscore.channel.certificates import stamps, successor
from clscore.channel.rollover import next_pair
from clscore.channel.settings import ChannelSettings
from clscore.channel.tls import Identity, Pinned, TlsContext, read_certificates
from clscore.channel.trace import Attempt
from clscore.errors import InputError

log = logging.getLogger(__name__)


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
