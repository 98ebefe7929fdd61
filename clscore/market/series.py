"""A series of spot prices, of mixed resolution and exact to the cent."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from clscore.errors import InputError

QUARTER_S = 900
RESOLUTIONS_MINUTES = (15, 30, 60)

_ROW = np.dtype([("start_s", np.int64), ("minutes", np.int16), ("cents", np.int32)])


class Price(NamedTuple):
    start: datetime
    minutes: int
    eur_per_mwh: Decimal


@dataclass(frozen=True, eq=False)
class PriceSeries:
    """Intervals in order of time. They never overlap, and may leave gaps. One takes 14 bytes."""

    _rows: NDArray[np.void]

    @classmethod
    def from_rows(cls, rows: Iterable[tuple[int, int, int]] = ()) -> Self:
        """Each row is a start in Unix seconds, a length in minutes and cents per MWh, in any order."""
        return cls._checked(np.array(list(rows), dtype=_ROW))

    @classmethod
    def from_quarter_hours(cls, start: datetime, eur_per_mwh: NDArray[np.float64]) -> Self:
        """Rounds to the cent. NaN leaves a gap."""
        slots = np.flatnonzero(~np.isnan(eur_per_mwh))
        rows = np.empty(len(slots), dtype=_ROW)
        rows["start_s"] = int(start.timestamp()) + slots * QUARTER_S
        rows["minutes"] = 15
        rows["cents"] = np.rint(eur_per_mwh[slots] * 100)
        return cls._checked(rows)

    @classmethod
    def _checked(cls, rows: NDArray[np.void]) -> Self:
        series = cls(rows[np.argsort(rows["start_s"], kind="stable")])
        if (series._start_s % QUARTER_S).any() or not np.isin(rows["minutes"], RESOLUTIONS_MINUTES).all():
            raise ValueError("prices must start on a quarter-hour and last 15, 30 or 60 minutes")
        if (series._end_s[:-1] > series._start_s[1:]).any():
            raise ValueError("prices must not overlap")
        return series

    def __len__(self) -> int:
        return len(self._rows)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PriceSeries) and np.array_equal(self._rows, other._rows)

    def __iter__(self) -> Iterator[Price]:
        for start_s, minutes, cents in self.rows():
            yield Price(datetime.fromtimestamp(start_s, UTC), minutes, Decimal(cents).scaleb(-2))

    def rows(self) -> list[tuple[int, int, int]]:
        """What `from_rows` takes."""
        return list(self._rows.tolist())

    @property
    def start(self) -> datetime:
        return datetime.fromtimestamp(int(self._rows[0]["start_s"]), UTC)

    @property
    def end(self) -> datetime:
        start_s, minutes, _ = self._rows[-1].item()
        return datetime.fromtimestamp(start_s, UTC) + timedelta(minutes=minutes)

    def between(self, start: datetime, end: datetime) -> Self:
        """The intervals that touch this span."""
        return type(self)(self._rows[(self._end_s > start.timestamp()) & (self._start_s < end.timestamp())])

    def quarter_hours(self, start: datetime, count: int) -> NDArray[np.float64]:
        """EUR/MWh for consecutive quarter-hours, NaN where there is no price."""
        if not self:
            return np.full(count, np.nan)
        slots_s = int(start.timestamp()) + np.arange(count) * QUARTER_S
        rows = np.searchsorted(self._start_s, slots_s, side="right") - 1
        covered = (rows >= 0) & (slots_s < self._end_s[rows])
        return np.where(covered, self._rows["cents"][rows] / 100, np.nan)

    @property
    def _start_s(self) -> NDArray[np.int64]:
        return self._rows["start_s"]

    @property
    def _end_s(self) -> NDArray[np.int64]:
        return self._start_s + self._rows["minutes"].astype(np.int64) * 60


class NoPrices(InputError):
    """Well-formed, but empty: from a live source, that means not published yet."""


@dataclass(frozen=True)
class Reading:
    series: PriceSeries
    zone: str | None = None
    """None if the file does not say."""
    retail: bool = False
    """A supplier's totals with taxes, to which no surcharge may be added."""
    other_auction: bool = False
    """Not the coupled auction on which households are billed."""
    warnings: tuple[str, ...] = ()
