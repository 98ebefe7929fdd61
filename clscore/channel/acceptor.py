"""Takes the channels that the gateway opens: HKS4 and HKS5, which look the same from the box."""

import asyncio
import contextlib
import logging

from clscore.address import Address
from clscore.causes import Cause, joined
from clscore.channel.channel import Channel
from clscore.channel.errors import (
    ChannelError,
    ListenError,
    NotDialledError,
    TlsError,
    UntrustedPeerError,
    step,
)
from clscore.channel.home import Attempt, home_side
from clscore.channel.lobby import Lobby
from clscore.channel.settings import ChannelSettings
from clscore.channel.streams import accepting
from clscore.errors import Failure

log = logging.getLogger(__name__)

MOST_HANDSHAKES = 16
MOST_WAITING = 16


class Acceptor:
    """Listens from the first `open` until `aclose`."""

    def __init__(self, settings: ChannelSettings, *, one_at_a_time: bool = False) -> None:
        """With `one_at_a_time` a new channel ends the last, which a restarted gateway has long forgotten."""
        assert settings.accept is not None
        self.address: Address = settings.accept
        self._settings = settings
        self._side = home_side(settings)
        self._one_at_a_time = one_at_a_time
        self._lobby = Lobby(1 if one_at_a_time else MOST_WAITING)
        self._listener: contextlib.AsyncExitStack | None = None
        self._handshakes: list[Channel] = []
        self._newest: Channel | None = None
        self._refusal: ChannelError | None = None

    async def listen(self) -> None:
        """Raises ListenError, as long as the home network's address is not up, for instance."""
        if self._listener is None:
            listener = contextlib.AsyncExitStack()
            try:
                self.address = await listener.enter_async_context(accepting(self.address, self._greet))
            except Failure as error:
                raise ListenError(
                    joined([str(error), Cause("channel.check-accept", "check the setting accept")])
                ) from None
            self._listener = listener

    async def open(self) -> Channel:
        """The next channel. If none comes in time, raises why the last caller failed, or NotDialledError."""
        try:
            return await self._take()
        except (ListenError, NotDialledError) as error:
            self._side.attempt = Attempt()
            self._side.attempt.fail(error)
            raise

    async def _take(self) -> Channel:
        await self.listen()
        try:
            async with asyncio.timeout(self._settings.target_timeout_s):
                return await self._lobby.take()
        except TimeoutError:
            refusal, self._refusal = self._refusal, None
            asker = (
                "the backend asks its administrator" if self._settings.mode == "hks4" else "its timer is due"
            )
            raise refusal or NotDialledError(
                f"the gateway has not dialled {self.address}; it does when {asker}, "
                "if its HAN profile names this address"
            ) from None

    async def pause(self, seconds: float) -> None:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._lobby.wait()

    async def aclose(self) -> None:
        if self._listener is not None:
            await self._listener.aclose()
            self._listener = None
        self._lobby.close()

    async def _greet(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        settings = self._settings
        # The oldest gives way, or a few silent callers could keep the gateway out.
        if len(self._handshakes) >= MOST_HANDSHAKES:
            next((each for each in self._handshakes if each.ending is None), self._handshakes[0]).close(
                "too many callers at once"
            )
        presented = self._side.presented()
        attempt = Attempt(is_with_next=presented.is_next)
        channel = Channel(
            reader,
            writer,
            presented.context.server(),
            framed=False,
            lifetime_s=settings.lifetime_s,
            attempt=attempt,
        )
        self._handshakes.append(channel)
        caller = (writer.get_extra_info("peername") or ["unknown"])[0]
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(channel.close)
            try:
                async with step(TlsError, f"caller {caller}: TLS handshake", settings.handshake_timeout_s):
                    await channel.handshake()
            except ChannelError as error:
                log.log(logging.DEBUG if str(error) == str(self._refusal) else logging.WARNING, "%s", error)
                self._refusal = error
                attempt.fail(error)
                # A stranger must not hide the state of a channel that works.
                if self._newest is None or self._newest.ending is not None:
                    self._side.attempt = attempt
                    if not isinstance(error, UntrustedPeerError):
                        self._side.note_refusal(presented)
                return
            finally:
                self._handshakes.remove(channel)
            on_failure.pop_all()
        if self._one_at_a_time and self._newest is not None:
            self._newest.close("the gateway has opened a newer channel")
        self._newest, self._refusal, self._side.attempt = channel, None, attempt
        self._lobby.put(channel)
