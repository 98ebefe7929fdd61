"""The prices that the box plans and counts with."""

from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from itertools import takewhile
from statistics import fmean

from clscore.market.calendar import CLOCK_SLOTS
from clscore.market.tariff import MarketPrice, Versions, terms_at
from clscore.messages.prices import PAST_DAYS, Prices
from clscore.times import QUARTER_HOUR, quarter_start

_SLOTS_A_WEEK = 7 * CLOCK_SLOTS
_DAYS_AHEAD = 16


@dataclass(frozen=True)
class PriceSlot:
    start: datetime
    eur_per_kwh: float
    known: bool
    feed_in_eur_per_kwh: float = 0.0


@dataclass(frozen=True, eq=False)
class PriceCurve:
    """Consecutive quarter-hours. It compares by identity, since a new curve is a reason to plan again."""

    slots: tuple[PriceSlot, ...] = ()
    generated: bool = False
    tariff: str | None = None
    """Its name. None: these are the exchange's prices, without fees and taxes."""

    @classmethod
    def of(cls, prices: Prices | None, tariff: Versions = (), now: datetime | None = None) -> "PriceCurve":
        """What the customer pays, as far around `now` (by default the prices' start) as can be told."""
        if now is None and prices is not None:
            now = prices.start
        if now is None:
            return cls()
        market = {start: (price, known) for start, price, known in prices.slots()} if prices else {}
        retail = prices is not None and prices.retail

        def run(start: datetime, steps: range) -> list[PriceSlot]:
            slots = (_slot(start + step * QUARTER_HOUR, market, retail, tariff) for step in steps)
            return list(filter(None, takewhile(bool, slots)))

        # Prices that do not cover `now` may do so once a wrong clock has been set.
        if prices is not None and not run(quarter_start(now), range(1)):
            now = prices.start
        past = run(quarter_start(now), range(-1, -PAST_DAYS * CLOCK_SLOTS - 1, -1))
        slots = [*reversed(past), *run(quarter_start(now), range(_DAYS_AHEAD * CLOCK_SLOTS))]
        terms = (terms_at(tariff, now) or tariff[0]) if tariff else None
        generated = prices is not None and prices.generated and (terms is None or terms.energy == "spot")
        return cls(tuple(slots), generated, terms.name if terms else "Tibber" if retail else None)

    def at(self, moment: datetime) -> PriceSlot | None:
        index = self._index(moment)
        return self.slots[index] if 0 <= index < len(self.slots) else None

    def since(self, moment: datetime) -> tuple[PriceSlot, ...]:
        return self.slots[max(0, self._index(moment)) :]

    def estimate(self, moment: datetime) -> float:
        """Beyond the curve: the price whole weeks earlier, or else the mean."""
        slot = self._like(moment)
        return slot.eur_per_kwh if slot else fmean(s.eur_per_kwh for s in self.slots)

    def feed_in(self, moment: datetime) -> float:
        """What an exported kWh earns."""
        slot = self._like(moment) or (self.slots[-1] if self.slots else None)
        return slot.feed_in_eur_per_kwh if slot else 0.0

    def known_until(self, now: datetime) -> datetime:
        """From here on prices are estimates."""
        start = quarter_start(now)
        return start + self.known_slots(start, len(self.slots)) * QUARTER_HOUR

    def known_slots(self, start: datetime, count: int) -> int:
        """How many of these quarter-hours come before the first estimate."""
        slots = self.since(start)[:count] if self.at(start) else ()
        return next((index for index, slot in enumerate(slots) if not slot.known), len(slots))

    def mean(self, start: datetime, end: datetime) -> float | None:
        """Weighted by time; None if a part has no price."""
        total = 0.0
        moment = start
        while (slot := self.at(moment)) is not None:
            if end <= start:
                return slot.eur_per_kwh
            following = min(end, quarter_start(moment) + QUARTER_HOUR)
            total += slot.eur_per_kwh * ((following - moment) / (end - start))
            if following == end:
                return total
            moment = following
        return None

    def _like(self, moment: datetime) -> PriceSlot | None:
        index = self._index(moment)
        while index >= len(self.slots):
            index -= _SLOTS_A_WEEK
        return self.slots[index] if index >= 0 else None

    def _index(self, moment: datetime) -> int:
        return (moment - self.slots[0].start) // QUARTER_HOUR if self.slots else -1


def _slot(
    start: datetime, market: dict[datetime, tuple[float, bool]], retail: bool, tariff: Versions
) -> PriceSlot | None:
    eur_per_mwh, known = market.get(start, (None, False))
    if not tariff:
        return None if eur_per_mwh is None else PriceSlot(start, eur_per_mwh / 1000, known)
    # Bare exchange prices before the first version would make the time until then look like a bargain.
    terms = terms_at(tariff, start) or tariff[0]
    price = None if eur_per_mwh is None else MarketPrice(Decimal(repr(eur_per_mwh)), retail)
    if (rate := terms.rate_at(start, price)) is None:
        return None
    feed_in = terms.feed_in_eur_per_kwh(price)
    return PriceSlot(start, float(rate.eur_per_kwh), known or terms.energy == "fixed", float(feed_in))
