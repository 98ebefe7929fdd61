"""From starts and prices to a series: lengths, units, duplicates and overlaps, alike for every format."""

from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC, datetime, timedelta
from decimal import ROUND_HALF_UP, Decimal
from itertools import pairwise
from typing import NamedTuple

from clscore.causes import Cause, at_place
from clscore.errors import InputError
from clscore.market.series import QUARTER_S, RESOLUTIONS_MINUTES, NoPrices, PriceSeries
from clscore.times import BERLIN

MAX_EUR_PER_MWH = 100_000
MAX_PRICES = 1_100_000
HOUR_S = 3600
QUARTER_HOURLY_SINCE_S = datetime(2025, 10, 1, tzinfo=BERLIN).timestamp()
"""Until then the coupled auction was hourly."""

_LAST_START_S = datetime(2199, 1, 1, tzinfo=UTC).timestamp()
_FIRST_START_S = datetime(1971, 1, 1, tzinfo=UTC).timestamp()


class Point(NamedTuple):
    start_s: float
    minutes: float | None
    """None where the file leaves it to the steps between its times."""
    price: Decimal | None
    place: int


def line_place(line: int) -> str:
    return Cause("line", "line {line}", line=line)


def in_file(source: str, cause: object) -> InputError:
    """For a cause that begins with its place in the file."""
    return InputError(Cause("in-file", "{source}, {cause}", source=source, cause=cause))


def build_series(
    points: Iterable[tuple[float, float | None, Decimal | None, int]],
    source: str,
    factor: int | Decimal = 1,
    place: Callable[[int], str] = line_place,
) -> PriceSeries:
    """`factor` turns the prices into EUR/MWh. Points may come in any order, and twice if they agree."""

    def error(at: int, cause: str) -> InputError:
        return in_file(source, at_place(place(at), cause))

    starts: set[int] = set()
    priced: dict[tuple[int, int, int], int] = {}
    to_cents, highest = Decimal(100 * factor), Decimal(MAX_EUR_PER_MWH) / factor
    for start_s, minutes, price, at in points:
        if not _FIRST_START_S <= start_s < _LAST_START_S:
            raise error(at, "the time must lie between the years 1971 and 2198")
        if start_s % QUARTER_S:
            raise error(at, Cause("prices.off-quarter", "the time must be on a quarter-hour"))
        starts.add(int(start_s))
        if price is None:
            continue
        if minutes is not None and minutes not in RESOLUTIONS_MINUTES:
            raise error(
                at,
                Cause(
                    "prices.bad-length",
                    "a price must last 15, 30 or 60 minutes (found {found})",
                    found=f"{minutes:g}",
                ),
            )
        if not -highest <= price <= highest:
            raise error(
                at,
                Cause(
                    "prices.out-of-range",
                    "the price must be within ±{most} EUR/MWh; is the unit right?",
                    most=MAX_EUR_PER_MWH,
                ),
            )
        cents = int((price * to_cents).to_integral_value(ROUND_HALF_UP))
        priced.setdefault((int(start_s), int(minutes or 0), cents), at)
    if not priced:
        raise NoPrices(Cause("prices.none", "{source}: has no prices", source=source))
    if not all(minutes for _, minutes, _ in priced):
        lengths = _lengths(sorted(starts), {start_s for start_s, _, _ in priced})
        if not lengths:
            cause = Cause(
                "prices.unknown-length",
                "cannot tell how long a price lasts; times must follow at 15, 30 or 60 minutes",
            )
            raise error(min(priced.values()), cause)
        priced = {
            (start, minutes or lengths[start], cents): at for (start, minutes, cents), at in priced.items()
        }
    for earlier, later in pairwise(sorted(priced)):
        if earlier[0] + earlier[1] * 60 > later[0]:
            first, second = sorted((priced[earlier], priced[later]))
            raise error(
                second,
                Cause("prices.overlap", "its time overlaps {other}; remove one of them", other=place(first)),
            )
    return PriceSeries.from_rows(priced)


def _lengths(starts: list[int], priced: set[int]) -> dict[int, int]:
    """Minutes for each start. Markets change resolution by the day, so a missing row stays a gap."""
    if not any(later - earlier <= HOUR_S for earlier, later in pairwise(starts)):
        return {}
    days = list(_by_day(starts))
    lengths: dict[int, int] = {}
    minutes = _grid_minutes(next((day for day in days if len(day) > 1), starts))
    for day in days:
        filled = [start_s for start_s in day if start_s in priced]
        # Beside quarter-hourly columns, an hourly price stands on the hour, above three empty cells.
        if len(filled) > 2 or len(day) > 1:
            minutes = _grid_minutes(filled if len(filled) > 2 else day)
        elif day[0] % (minutes * 60):
            minutes = 15
        lengths |= dict.fromkeys(day, minutes)
        if minutes < 60:
            lengths |= dict.fromkeys(_hourly_runs(day), 60)
    return lengths


def _by_day(starts: list[int]) -> Iterator[list[int]]:
    first = 0
    while first < len(starts):
        midnight = datetime.fromtimestamp(starts[first], BERLIN).replace(hour=0, minute=0) + timedelta(days=1)
        end = bisect_left(starts, midnight.timestamp(), first)
        yield starts[first:end]
        first = end


def _grid_minutes(starts: list[int]) -> int:
    return next(minutes for minutes in (60, 30, 15) if not any(start % (minutes * 60) for start in starts))


def _hourly_runs(day: list[int]) -> set[int]:
    """Where the resolution changes within a day after all."""
    hourly = set()
    for first, third in zip(day, day[2:], strict=False):
        if first % HOUR_S == 0 and third - first == 2 * HOUR_S and first + HOUR_S in day:
            hourly |= {first, first + HOUR_S} | ({third} if third == day[-1] else set())
    return hourly
