"""The 15-minute register, and the tariff use cases (TAF) that are derived from it. Pure."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from clscore.times import BERLIN, QUARTER_HOUR, quarter_start

WINDOW = QUARTER_HOUR / 100
IMPORT, EXPORT = "0100010800ff", "0100020800ff"
HIGH_RATE, LOW_RATE, UNASSIGNED = "0100010801ff", "0100010802ff", "010001083fff"
TAFS = (1, 2, 6, 7)

_HIGH_RATE_HOURS = range(6, 22)
_DAYS_ON_DEMAND = 42
_KEPT = timedelta(days=62)
_INSTALLED = datetime(2025, 1, 1, tzinfo=UTC)


class Telegram(NamedTuple):
    at: datetime
    wh: dict[str, Decimal]
    """By OBIS code."""


@dataclass(frozen=True)
class Entry:
    due: datetime
    captured: datetime
    wh: dict[str, Decimal]

    @property
    def is_disturbed(self) -> bool:
        return abs(self.captured - self.due) > WINDOW


def register(telegrams: Iterable[Telegram]) -> list[Entry]:
    """For each quarter-hour the telegram nearest to it, in order of time."""
    entries: dict[datetime, Entry] = {}
    for at, wh in telegrams:
        due = quarter_start(at + QUARTER_HOUR / 2)
        if due not in entries or abs(at - due) < abs(entries[due].captured - due):
            entries[due] = Entry(due, at, wh)
    return [entries[due] for due in sorted(entries)]


def simulated_telegrams(now: datetime, import_w: int, export_w: int, late_every: int) -> list[Telegram]:
    """A meter under steady load, heard a second after each quarter-hour, or now and then 20 s after."""
    last = (now - _INSTALLED) // QUARTER_HOUR
    telegrams = []
    for number in range(max(0, last - _KEPT // QUARTER_HOUR), last + 1):
        seconds = number * 900 + (20 if late_every and number % late_every == 0 else 1)
        counts = {IMPORT: import_w * seconds // 360, EXPORT: export_w * seconds // 360}
        if (at := _INSTALLED + timedelta(seconds=seconds)) <= now:
            telegrams.append(Telegram(at, {obis: Decimal(each).scaleb(-1) for obis, each in counts.items()}))
    return telegrams


def derive(taf: int, entries: Sequence[Entry]) -> list[Entry]:
    """1: the reading at each month's start. 2: two rates. 6: each midnight of six weeks. 7: every reading."""
    if taf == 7:
        return list(entries)
    if taf == 2:
        return _by_rate(entries)
    midnights = [each for each in entries if each.due.astimezone(BERLIN).time() == time()]
    if taf == 6:
        return midnights[-_DAYS_ON_DEMAND:]
    return [each for each in midnights if each.due.astimezone(BERLIN).day == 1]


def _by_rate(entries: Sequence[Entry]) -> list[Entry]:
    """Energy that cannot be placed in one quarter-hour goes to the error register."""
    totals = dict.fromkeys((HIGH_RATE, LOW_RATE, UNASSIGNED), Decimal(0))
    derived = []
    for start, end in pairwise(entries):
        if start.is_disturbed or end.is_disturbed or end.due - start.due != QUARTER_HOUR:
            rate = UNASSIGNED
        else:
            rate = HIGH_RATE if start.due.astimezone(BERLIN).hour in _HIGH_RATE_HOURS else LOW_RATE
        totals[rate] += end.wh[IMPORT] - start.wh[IMPORT]
        derived.append(Entry(end.due, end.captured, dict(totals)))
    return derived
