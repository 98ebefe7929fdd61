"""What a box plans and could do otherwise, and what the backend sends to steer that plan.

Power is the mean of a quarter-hour at the grid connection, in whole watts; import is positive.
"""

from datetime import datetime
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from clscore.messages.base import Document, Message, Part
from clscore.times import QUARTER_HOUR, Instant, quarter_start

FLEXIBILITY = "site/flexibility"
MARKET_SCHEDULE = "control/market-schedule"
PV_FORECAST = "forecasts/pv"

MOST_SLOTS = 7 * 96 + 4


def _on_a_quarter_hour(moment: datetime) -> datetime:
    if moment != quarter_start(moment):
        raise ValueError("must be on a quarter-hour")
    return moment


QuarterStart = Annotated[Instant, AfterValidator(_on_a_quarter_hour)]
SignedWatts = Annotated[int, Field(ge=-(10**8), le=10**8)]
WholeWatts = Annotated[int, Field(ge=0, le=10**8)]


def slot_of(start: datetime, count: int, moment: datetime) -> int | None:
    """The index of the quarter-hour that holds `moment`; None outside the series."""
    index = (moment - start) // QUARTER_HOUR
    return index if 0 <= index < count else None


class Offers(Part):
    """One direction, with an entry for each quarter-hour. Each holds if it is the only one taken."""

    power_w: list[WholeWatts] = Field(max_length=MOST_SLOTS)
    """How far the site can leave its plan from the start of that quarter-hour, without breaking a wish."""
    slots: list[Annotated[int, Field(ge=0, le=MOST_SLOTS)]] = Field(max_length=MOST_SLOTS)
    """For how many quarter-hours it can keep that up."""
    eur_per_mwh: list[Annotated[int, Field(ge=-(10**6), le=10**6)]] = Field(max_length=MOST_SLOTS)
    """What the moved energy adds to the customer's bill."""


class Flexibility(Message):
    """Sent when it changes and after each connect; the newest replaces the others. Empty: no plan."""

    at: Instant
    start: QuarterStart
    planned_w: list[SignedWatts] = Field(max_length=MOST_SLOTS)
    up: Offers
    """More import, or less feed-in."""
    down: Offers
    schedule_issued_at: Instant | None = None
    """The market schedule that this plan has taken into account."""

    @model_validator(mode="after")
    def _slots_line_up(self) -> Self:
        for name, offers in (("up", self.up), ("down", self.down)):
            if {len(offers.power_w), len(offers.slots), len(offers.eur_per_mwh)} != {len(self.planned_w)}:
                raise ValueError(f"{name} must have one entry for each of planned_w")
        return self


class Targets(Part):
    start: QuarterStart
    target_w: list[SignedWatts | None] = Field(max_length=MOST_SLOTS)
    """For each quarter-hour; None leaves it to the box. An empty list ends the last schedule."""


class MarketSchedule(Targets, Document):
    """A soft target, beneath the fuse, all grid limits and the customer's wishes."""


class PvPower(Part):
    start: QuarterStart
    power_w: list[WholeWatts] = Field(max_length=MOST_SLOTS)
    """For each quarter-hour: what all of the site's modules will yield if nothing curtails them."""


class PvForecast(PvPower, Document):
    """Where it reaches, it replaces what the box has learned from its own history."""
