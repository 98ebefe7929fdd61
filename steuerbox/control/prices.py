"""The prices that the box plans and counts with."""

from dataclasses import dataclass
from datetime import datetime
from statistics import fmean

from clscore.messages.prices import Prices
from clscore.times import QUARTER_HOUR, quarter_start

_SLOTS_A_WEEK = 7 * 96


@dataclass(frozen=True)
class PriceSlot:
    start: datetime
    eur_per_kwh: float
    known: bool


@dataclass(frozen=True, eq=False)
class PriceCurve:
    """Consecutive quarter-hours. It compares by identity, since a new curve is a reason to plan again."""

    slots: tuple[PriceSlot, ...] = ()
    generated: bool = False

    @classmethod
    def of(cls, prices: Prices) -> "PriceCurve":
        slots = tuple(
            PriceSlot(prices.start + index * QUARTER_HOUR, eur_per_mwh / 1000, known)
            for index, (eur_per_mwh, known) in enumerate(zip(prices.eur_per_mwh, prices.known, strict=True))
        )
        return cls(slots, prices.generated)

    def at(self, moment: datetime) -> PriceSlot | None:
        index = self._index(moment)
        return self.slots[index] if 0 <= index < len(self.slots) else None

    def since(self, moment: datetime) -> tuple[PriceSlot, ...]:
        return self.slots[max(0, self._index(moment)) :]

    def estimate(self, moment: datetime) -> float:
        """Beyond the curve: the price whole weeks earlier, or else the mean."""
        index = self._index(moment)
        while index >= len(self.slots):
            index -= _SLOTS_A_WEEK
        return self.slots[index].eur_per_kwh if index >= 0 else fmean(s.eur_per_kwh for s in self.slots)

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

    def _index(self, moment: datetime) -> int:
        return (moment - self.slots[0].start) // QUARTER_HOUR if self.slots else -1
