"""Keeps checking this machine's clock against a source."""

import time
from collections.abc import Callable
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from clscore.address import Address
from clscore.config import Settings
from clscore.errors import Failure
from clscore.ntp.sources import Source
from clscore.ntp.trust import ClockWatch, Verdict

_RETRY_S = 20.0
_SECOND_OPINIONS = 2


def _with_ntp_port(text: object) -> Address:
    return Address.parse(text, default_port=123)


class TimeSettings(Settings):
    server: Annotated[Address, BeforeValidator(_with_ntp_port)]
    """The time server, as HOST or HOST:PORT."""
    interval_s: float = Field(600, gt=0, le=86400)
    """How often the clock is checked."""
    fresh_s: float = Field(3600, gt=0, le=86400)
    """A check older than this no longer counts."""

    @model_validator(mode="after")
    def _checks_overlap(self) -> Self:
        if self.fresh_s <= self.interval_s:
            raise ValueError("fresh_s must be longer than interval_s, or the clock is untrusted in between")
        return self


class ClockChecker:
    def __init__(
        self, settings: TimeSettings, source: Source, limit_s: float, wall_s: Callable[[], float] = time.time
    ) -> None:
        self._settings = settings
        self._source = source
        self._wall_s = wall_s
        self._watch = ClockWatch(limit_s, settings.fresh_s)
        self.pause_s = settings.interval_s
        """How long to wait before the next check."""

    def verdict(self) -> Verdict:
        """For this very moment: a jump of the clock shows at once."""
        return self._watch.verdict(self._wall_s(), time.monotonic())

    async def check(self) -> Verdict:
        try:
            sample = await self._source()
            # A busy machine delays one reply; an attacker has to delay them all.
            for _ in range(_SECOND_OPINIONS):
                if self._watch.is_late(sample):
                    sample = await self._source()
        except Failure as error:
            self._watch.fail(str(error))
            self.pause_s = min(self._settings.interval_s, _RETRY_S)
        else:
            self._watch.take(sample)
            self.pause_s = self._settings.interval_s
        return self.verdict()
