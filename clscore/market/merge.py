"""Joining new prices with those held, and finding what is still missing."""

from collections.abc import Iterable
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

from clscore.market.calendar import DAY, day_of, day_start
from clscore.market.series import QUARTER_S, PriceSeries

Row = tuple[int, int, int]


class Gap(NamedTuple):
    start: datetime
    end: datetime


def merged(held: Iterable[Row], new: Iterable[Row], *, replace: bool = True) -> list[Row]:
    """New prices win if they may `replace`; but an hour's mean never replaces its own quarter-hours."""
    owners = {quarter: row for row in held for quarter in _quarters(row)}
    for row in new:
        before = [owners[quarter] for quarter in _quarters(row) if quarter in owners]
        is_mean = (
            len(before) == len(_quarters(row))
            and all(minutes < row[1] for _, minutes, _ in before)
            and abs(sum(cents for _, _, cents in before) / len(before) - row[2]) <= 1
        )
        for quarter in _quarters(row):
            if quarter not in owners or (replace and not is_mean):
                owners[quarter] = row
    whole = {row for row in set(owners.values()) if all(owners[each] == row for each in _quarters(row))}
    return sorted(whole | {(quarter, 15, row[2]) for quarter, row in owners.items() if row not in whole})


def _quarters(row: Row) -> range:
    return range(row[0], row[0] + row[1] * 60, QUARTER_S)


def gaps(series: PriceSeries, start: datetime, end: datetime) -> list[Gap]:
    spans = []
    reached_s = start.timestamp()
    for start_s, minutes, _ in (*series.between(start, end).rows(), (end.timestamp(), 0, 0)):
        if start_s > reached_s:
            spans.append(Gap(datetime.fromtimestamp(reached_s, UTC), datetime.fromtimestamp(start_s, UTC)))
        reached_s = start_s + minutes * 60
    return spans


def expected_until(now: datetime, publication: timedelta) -> datetime:
    """The end of today, or of tomorrow once this much of the day has passed on German clocks."""
    tomorrow = day_of(now) + DAY
    # Counted back from midnight, since clocks change in the morning.
    is_published = now >= day_start(tomorrow) - (DAY - publication)
    return day_start(tomorrow + DAY * is_published)
