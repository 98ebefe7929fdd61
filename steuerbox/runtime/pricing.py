"""Turns the backend's prices and the tariff into what the customer pays, and keeps both for statements."""

from datetime import datetime, timedelta

from clscore.market.tariff import Versions, next_quarter, switched, terms_at
from clscore.messages.prices import AssignedTariff, Prices
from clscore.times import utc_now
from steuerbox.control.cycle import Decision
from steuerbox.model.prices import PriceCurve
from steuerbox.model.snapshot import Snapshot
from steuerbox.store.database import Database
from steuerbox.store.prices import PriceArchive


class Pricing:
    def __init__(self, configured: Versions, database: Database, assigned: AssignedTariff | None) -> None:
        self.archive = PriceArchive(database)
        self._skew = timedelta(0)
        self._prices: Prices | None = None
        self._assigned = assigned
        self._own = self.archive.tariff("own")
        self._adopt(configured)
        self._price(self._now())

    @property
    def own_tariff(self) -> Versions:
        return self.archive.tariff("own")

    @property
    def tariff(self) -> Versions:
        """Every version, past ones too: the box's own until the backend's takes over."""
        assigned, own = self._assigned, self._own
        if assigned is None or not assigned.tariff:
            return own
        at = assigned.takes_over_at or assigned.tariff[0].valid_from
        return switched(own, assigned.tariff, at) if terms_at(own, at) else assigned.tariff

    def _adopt(self, configured: Versions) -> None:
        """An edited configuration counts from the next quarter-hour, whatever date it names."""
        # Only on an edit, since the clock may still be wrong this soon after a start.
        if configured and configured != self.archive.tariff("configured"):
            self._own = (
                switched(self._own, configured, next_quarter(self._now())) if self.tariff else configured
            )
            self.archive.keep_tariffs(configured, self._own)

    def use_tariff(self, assigned: AssignedTariff) -> None:
        self._assigned = assigned
        self._price(self._now())

    def use_prices(self, prices: Prices) -> None:
        self._prices = prices
        self._price(self._now())
        self.archive.keep(prices, self._now())

    def move_on(self, snapshot: Snapshot, decision: Decision) -> None:
        """A fixed tariff needs no prices from outside, so nothing else would renew its curve."""
        tariff, now, skew = self._priced_with, decision.snapshot.now, self._skew
        self._skew = now - snapshot.now
        has_changed = terms_at(tariff, now) is not terms_at(tariff, self._priced_at)
        if has_changed or skew != self._skew or abs(now - self._priced_at) > timedelta(days=1):
            self._price(now)

    def _now(self) -> datetime:
        """The checked time, once a cycle has run."""
        return utc_now() + self._skew

    def _price(self, now: datetime) -> None:
        self._priced_at, self._priced_with = now, self.tariff
        self.curve = PriceCurve.of(self._prices, self._priced_with, now)
