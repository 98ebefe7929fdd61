"""The box's clock: checked against the gateway or an NTP server, and corrected through the helper."""

import asyncio
import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime
from functools import partial
from pathlib import Path

from clscore.channel.dialer import han_context
from clscore.channel.settings import ChannelSettings
from clscore.ntp.checker import ClockChecker
from clscore.ntp.sources import Source, ask_in_tls, ask_plain
from clscore.ntp.trust import BOX_LIMIT_S, ClockState, Verdict
from steuerbox.config.sections import BoxTimeSettings

log = logging.getLogger(__name__)

_WORTH_CORRECTING_S = 0.5
_HELPER_TIMEOUT_S = 30.0


class BoxClock:
    def __init__(
        self,
        settings: BoxTimeSettings,
        channel: ChannelSettings | None,
        wall_s: Callable[[], float] = time.time,
    ) -> None:
        self._helper = settings.helper
        self._wall_s = wall_s
        self._checker = ClockChecker(settings, _source(settings, channel), BOX_LIMIT_S, wall_s)
        self.verdict = self._checker.verdict
        self.check = self._checker.check

    async def run(self, on_true_time: Callable[[datetime], None]) -> None:
        while True:
            if (offset_s := _certain_offset_s(await self.check())) is not None:
                on_true_time(datetime.fromtimestamp(self._wall_s() + offset_s, UTC))
                if self._helper is not None and abs(offset_s) > _WORTH_CORRECTING_S:
                    answer = await _ask_helper(self._helper, offset_s)
                    log.warning("the clock is off by %+.3f s: %s", -offset_s, answer)
            await asyncio.sleep(self._checker.pause_s)


def _source(settings: BoxTimeSettings, channel: ChannelSettings | None) -> Source:
    if settings.source == "ntp" or channel is None:
        return partial(ask_plain, settings.server)
    # The files are read for each check, so that a new certificate is used as soon as it is there.
    return lambda: ask_in_tls(settings.server, han_context(channel))


def _certain_offset_s(verdict: Verdict) -> float | None:
    """None unless the sample is fresh and beyond suspicion."""
    return None if verdict.state is ClockState.STALE or verdict.delay_jumped else verdict.offset_s


async def _ask_helper(path: Path, offset_s: float) -> str:
    try:
        async with asyncio.timeout(_HELPER_TIMEOUT_S):
            reader, writer = await asyncio.open_unix_connection(path)
            try:
                writer.write(f"{offset_s:.6f}\n".encode())
                return (await reader.read(200)).decode(errors="replace").strip() or "the helper failed"
            finally:
                writer.close()
    except OSError as error:
        return f"the helper at {path} does not answer: {error.strerror or 'timed out'}"
