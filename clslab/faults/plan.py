"""What happens in each round. The seed alone decides it, so a shorter run is the start of a longer one."""

import itertools
import random
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

STRIKE_S = 10.0
"""All of a round's faults begin within this time."""

CONSUMPTION_LIMITS_W = (0, 0, 13_020, 13_020, 15_000, None)
FEED_IN_PERCENTS = (0, 30, 60)
_CLOCK_JUMPS_S = (90, 3600, 86_400, 400 * 86_400)
_LARGEST_FILES = (0, 0, 128 * 1024)
"""With the first nothing can be written; with the second small files can still be overwritten."""
_HARMS = ("header", "page", "sector", "log", "truncate", "empty", "delete")


class Kind(StrEnum):
    KILL = "kill"
    CUT = "cut"
    STALL = "stall"
    SLOW = "slow"
    LOSE = "lose"
    DUPLICATE = "duplicate"
    REBOOT = "reboot"
    CLOCK = "clock"
    FULL = "full"
    CORRUPT = "corrupt"
    # The rest are no faults, but what faults can spoil.
    LIMIT = "limit"
    FEED_IN = "feed-in"
    NEW_CAR = "new-car"


LINK_FAULTS = (Kind.CUT, Kind.STALL, Kind.SLOW)


@dataclass(frozen=True)
class Event:
    at_s: float
    kind: Kind
    site: int | None
    """None for a process that all sites share."""
    part: str = ""
    """A process, a device, or a harm."""
    value: int | None = None
    lasts_s: float | None = None
    """None: until every process is back, and has been looked at."""

    @property
    def is_fault(self) -> bool:
        return self.kind not in (Kind.LIMIT, Kind.FEED_IN, Kind.NEW_CAR)

    def __str__(self) -> str:
        words = (
            self.kind,
            self.part,
            self.value,
            None if self.lasts_s is None else f"for {self.lasts_s:g} s",
        )
        return " ".join(str(word) for word in (*words, f"at {self.at_s:g} s") if word not in ("", None))


@dataclass(frozen=True)
class SitePlan:
    chargers: Sequence[str]
    devices: Sequence[str]
    """Those with a network, wallboxes included."""
    is_sunny: bool
    victim: str
    """The file that gets damaged: database, spare, limits, or both databases at once."""


def rounds(seed: int, sites: Sequence[SitePlan]) -> Iterator[list[Event]]:
    for number in itertools.count():
        draw = random.Random(f"{seed} {number}")
        events = [event for index, site in enumerate(sites) for event in _at_site(draw, index, site)]
        chances = {"backend": 0.3, "broker": 0.3, "gateway": 0.3, "hardware": 0.15}
        events += [
            Event(_moment(draw), Kind.KILL, None, name) for name, p in chances.items() if draw.random() < p
        ]
        yield sorted(events, key=lambda event: event.at_s)


def _moment(draw: random.Random) -> float:
    return round(draw.uniform(0, STRIKE_S), 2)


def _at_site(draw: random.Random, index: int, site: SitePlan) -> Iterator[Event]:
    def once(kind: Kind, part: str = "", value: int | None = None, at_s: float | None = None) -> Event:
        return Event(_moment(draw) if at_s is None else at_s, kind, index, part, value)

    def series(most: int, choose: Callable[[], Event]) -> Iterator[Event]:
        """One after the other. The last may go on."""
        count = draw.randint(0, most)
        for slot in range(count):
            begin_s, end_s = sorted(round(STRIKE_S * (slot + draw.random()) / count, 2) for _ in range(2))
            goes_on = slot == count - 1 and draw.random() < 0.7
            yield replace(choose(), at_s=begin_s, lasts_s=None if goes_on else round(end_s - begin_s, 2))

    kill_at_s = None
    if draw.random() < 0.5:
        yield (limit := once(Kind.LIMIT, value=draw.choice(CONSUMPTION_LIMITS_W)))
        if draw.random() < 0.5:  # while the command is being stored and applied
            kill_at_s = round(limit.at_s + draw.uniform(0, 0.3), 2)
    if site.is_sunny and draw.random() < 0.3:
        yield once(Kind.FEED_IN, value=draw.choice(FEED_IN_PERCENTS))
    if draw.random() < 0.55:
        yield (kill := once(Kind.KILL, "box", at_s=kill_at_s))
        if draw.random() < 0.3:  # while it starts
            yield once(Kind.KILL, "box", at_s=round(kill.at_s + draw.uniform(0.5, 3), 2))
    yield from series(5, lambda: once(draw.choice((Kind.CUT, *LINK_FAULTS))))
    yield from series(3, lambda: once(Kind.CLOCK, value=draw.choice((-1, 1)) * draw.choice(_CLOCK_JUMPS_S)))
    yield from series(2, lambda: once(Kind.FULL, value=draw.choice(_LARGEST_FILES)))
    for _ in range(draw.randint(0, 2)):
        is_both = site.victim == "both" and draw.random() < 0.2
        file = "database" if site.victim == "both" and not is_both else site.victim
        yield once(
            Kind.CORRUPT, f"{file} {'everything' if is_both else draw.choice(_HARMS)}", draw.getrandbits(16)
        )
    for _ in range(draw.randint(0, 3)):
        yield once(Kind.DUPLICATE, draw.choice(site.devices), draw.randint(1, 6))
    # The observer must excuse these, so half of the rounds do without them.
    if draw.random() < 0.5:
        if draw.random() < 0.5:
            yield once(Kind.NEW_CAR, draw.choice(site.chargers))
        for _ in range(draw.randint(1, 4)):
            yield once(Kind.REBOOT, draw.choice(site.devices))
        yield from series(5, lambda: once(Kind.LOSE, draw.choice(site.devices), draw.randint(1, 6)))
