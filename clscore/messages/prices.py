"""The market's prices, and the tariff that the backend has assigned to one box."""

from collections.abc import Iterator
from datetime import datetime
from typing import Annotated, Self

from pydantic import Field, model_validator

from clscore.market.tariff import Versions
from clscore.messages.base import Document
from clscore.times import QUARTER_HOUR, Instant, quarter_start

PAST_DAYS = 14

_MOST_SLOTS = 14 * 100
_Price = Annotated[float, Field(ge=-1e5, le=1e5)]

TARIFF = "control/tariff"


class Prices(Document):
    """Spot prices for consecutive quarter-hours: auctioned ones as far as known, then a forecast."""

    start: Instant
    eur_per_mwh: list[_Price] = Field(min_length=1, max_length=_MOST_SLOTS)
    known: list[bool]
    """For each slot: auctioned, or forecast."""
    generated: bool = False
    """Made up for a demo; pages say so."""
    retail: bool = False
    """A supplier's totals with fees and taxes, to which a tariff adds nothing."""
    low_eur_per_mwh: list[int] | None = None
    high_eur_per_mwh: list[int] | None = None
    """For each slot, the band that should hold the price four times in five."""
    past_eur_per_mwh: list[_Price | None] = Field([], max_length=_MOST_SLOTS)
    """Auctioned prices of the quarter-hours up to `start`, so that a box that was away can still bill."""

    @model_validator(mode="after")
    def _slots_line_up(self) -> Self:
        if len(self.known) != len(self.eur_per_mwh):
            raise ValueError("known must have one entry for each price")
        for band in (self.low_eur_per_mwh, self.high_eur_per_mwh):
            if band is not None and len(band) != len(self.eur_per_mwh):
                raise ValueError("the band must have one entry for each price")
        if self.start != quarter_start(self.start):
            raise ValueError("start must be on a quarter-hour")
        return self

    @property
    def end(self) -> datetime:
        return self.start + len(self.eur_per_mwh) * QUARTER_HOUR

    def slot_at(self, moment: datetime) -> int | None:
        return (moment - self.start) // QUARTER_HOUR if self.start <= moment < self.end else None

    def slots(self) -> Iterator[tuple[datetime, float, bool]]:
        """Start, price and whether it is auctioned, past ones first. Those may have gaps."""
        for index, past in enumerate(self.past_eur_per_mwh, start=-len(self.past_eur_per_mwh)):
            if past is not None:
                yield self.start + index * QUARTER_HOUR, past, True
        for index, (price, known) in enumerate(zip(self.eur_per_mwh, self.known, strict=True)):
            yield self.start + index * QUARTER_HOUR, price, known


class AssignedTariff(Document):
    tariff: Versions
    """Past versions too. Terms with an unknown key are refused, since ignoring it could misprice a bill."""
    takes_over_at: Instant | None = None
    """Until then a tariff in the box's own configuration holds, even if this one is dated back."""
