"""The price series that the backend sends to every box."""

from datetime import datetime
from typing import Annotated, Self

from pydantic import Field, model_validator

from clscore.messages.base import Document
from clscore.times import QUARTER_HOUR, Instant, quarter_start


class Prices(Document):
    """Spot prices for consecutive quarter-hours: auctioned ones as far as known, then a forecast."""

    start: Instant
    eur_per_mwh: list[Annotated[float, Field(ge=-1e5, le=1e5)]] = Field(min_length=1, max_length=14 * 100)
    known: list[bool]
    """For each slot: auctioned, or forecast."""
    generated: bool = False
    """Made up for a demo; pages say so."""

    @model_validator(mode="after")
    def _slots_line_up(self) -> Self:
        if len(self.known) != len(self.eur_per_mwh):
            raise ValueError("known must have one entry for each price")
        if self.start != quarter_start(self.start):
            raise ValueError("start must be on a quarter-hour")
        return self

    @property
    def end(self) -> datetime:
        return self.start + len(self.eur_per_mwh) * QUARTER_HOUR

    def slot_at(self, moment: datetime) -> int | None:
        return (moment - self.start) // QUARTER_HOUR if self.start <= moment < self.end else None
