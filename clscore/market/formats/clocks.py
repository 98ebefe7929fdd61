"""Turns a table's times into instants, through the hour that spring skips and autumn repeats."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from itertools import groupby, pairwise
from zoneinfo import ZoneInfo

from clscore.times import BERLIN

_NAMED_CLOCKS = {
    "cet|cest|mez|mesz|berlin": BERLIN.key,
    "eet|eest": "Europe/Helsinki",
    "wet|west": "Europe/Lisbon",
}
_OFFSET = re.compile(r"(?:utc|gmt) ?([+-]\d\d?)(?::?00)?(?!\d)")
_LONGEST_STRAY = timedelta(hours=3)
_EPOCH = datetime.fromisoformat("1970-01-01")


@dataclass
class Placed:
    starts_s: list[float | None] = field(default_factory=list)
    skipped: list[int] = field(default_factory=list)
    """Rows in the hour that spring leaves out."""
    unclear: list[int] = field(default_factory=list)
    """Rows in the hour that autumn repeats, where nothing tells which of the two is meant."""


def clocks_named_in(heading: str, walls: Sequence[datetime | None]) -> list[tzinfo]:
    """The clocks that a heading may mean, the likeliest first."""
    heading = heading.lower()
    if (found := _OFFSET.search(heading)) and abs(int(found[1])) <= 14:
        # Energy-Charts names the offset of its first row, and goes on in German time.
        offset = timedelta(hours=int(found[1]))
        known = [wall for wall in walls if wall]
        german = any(BERLIN.utcoffset(wall.replace(tzinfo=None)) == offset for wall in known[:1] + known[-1:])
        return [BERLIN, timezone(offset)] if german else [timezone(offset)]
    for names, key in _NAMED_CLOCKS.items():
        if re.search(f"(?<![a-z])(?:{names})(?![a-z])", heading):
            return [ZoneInfo(key)]
    return [UTC] if re.search("utc|gmt", heading) else []


def place_in_time(walls: Sequence[datetime | None], clocks: Sequence[tzinfo]) -> Placed:
    walls = _without_stray_offsets(walls)
    readings = [_on_clock(walls, clock) for clock in clocks]
    return readings[0] if len(readings) == 1 else min(readings, key=_oddities)


def _without_stray_offsets(walls: Sequence[datetime | None]) -> list[datetime | None]:
    """Energy-Charts gives an hour or two a year the wrong offset, while the time of day runs on evenly.

    At a real clock change the time of day jumps.
    """
    mended = list(walls)
    stamps = [(index, wall) for index, wall in enumerate(walls) if wall and wall.tzinfo]
    runs = [list(run) for _, run in groupby(stamps, key=lambda stamp: stamp[1].utcoffset())]
    for before, after in pairwise(runs):
        stray, sound = (before, after) if len(before) < len(after) else (after, before)
        around = [wall.replace(tzinfo=None) for _, wall in before[-2:] + after[:2]]
        steps = {later - earlier for earlier, later in pairwise(around)}
        if len(sound) > len(stray) and len(steps) == 1 and abs(steps.pop()) * len(stray) <= _LONGEST_STRAY:
            # Near the file's edge, the shorter run may be the sound one.
            if _is_german(stray[0][1]) and not _is_german(sound[0][1]):
                stray, sound = sound, stray
            for index, wall in stray:
                mended[index] = wall.replace(tzinfo=sound[0][1].tzinfo)
    return mended


def _is_german(moment: datetime) -> bool:
    return moment.utcoffset() == moment.astimezone(BERLIN).utcoffset()


def _oddities(placed: Placed) -> int:
    starts = [start for start in placed.starts_s if start is not None]
    return len(placed.skipped) + len(placed.unclear) + len(starts) - len(set(starts))


def _on_clock(walls: Sequence[datetime | None], clock: tzinfo) -> Placed:
    placed = Placed()
    repeated: dict[int, datetime] = {}
    for index, wall in enumerate(walls):
        if wall is None or wall.tzinfo:
            placed.starts_s.append(wall.timestamp() if wall else None)
            continue
        offset = clock.utcoffset(wall) or timedelta()
        # European clocks change on Sundays, and the test is dear.
        later = (clock.utcoffset(wall.replace(fold=1)) or timedelta()) if wall.weekday() == 6 else offset
        placed.starts_s.append((wall - offset - _EPOCH).total_seconds() if later == offset else None)
        if later > offset:
            placed.skipped.append(index)
        elif later < offset:
            repeated[index] = wall
    if repeated:
        _place_repeated(walls, repeated, clock, placed)
    return placed


def _place_repeated(
    walls: Sequence[datetime | None], repeated: dict[int, datetime], clock: tzinfo, placed: Placed
) -> None:
    """Summer time comes first, so the order of the rows decides."""
    starts = [start for start in placed.starts_s if start is not None]
    rising = sum(earlier < later for earlier, later in pairwise(starts))
    falling = sum(earlier > later for earlier, later in pairwise(starts))
    in_order = min(rising, falling) <= (rising + falling) // 10
    plain = [wall for index, wall in enumerate(walls) if wall and not wall.tzinfo and index not in repeated]
    first, last = min(plain, default=None), max(plain, default=None)
    counts, seen = Counter(repeated.values()), Counter[datetime]()
    for index, wall in sorted(repeated.items(), reverse=falling > rising):
        if in_order and counts[wall] % 2 == 0:
            fold = seen[wall] % 2
        elif first and last and counts[wall] == 1 and not first < wall < last:
            fold = int(wall < first)  # The file begins or ends within that hour.
        else:
            placed.unclear.append(index)
            continue
        seen[wall] += 1
        placed.starts_s[index] = wall.replace(tzinfo=clock, fold=fold).timestamp()
