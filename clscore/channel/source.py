"""Where a box's channels come from, whoever dials."""

from typing import Protocol

from clscore.channel.acceptor import Acceptor
from clscore.channel.channel import Channel
from clscore.channel.dialer import Dialer
from clscore.channel.settings import DIALLED_BY_BOX, ChannelSettings


class ChannelSource(Protocol):
    async def open(self) -> Channel:
        """Raises the ChannelError of the step that failed."""

    async def pause(self, seconds: float) -> None:
        """The wait between two attempts. It ends early if the gateway dials in."""

    async def aclose(self) -> None: ...


def channel_source(settings: ChannelSettings, *, one_at_a_time: bool = True) -> ChannelSource:
    """Raises InputError if a certificate or the key is unusable."""
    if settings.mode in DIALLED_BY_BOX:
        return Dialer(settings)
    return Acceptor(settings, one_at_a_time=one_at_a_time)
