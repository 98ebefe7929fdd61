"""What happens in each round. The seed alone decides it, so a shorter run is the start of a longer one."""

import itertools
import random
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from enum import StrEnum

STRIKE_S = 4.0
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
_LASTING = (*LINK_FAULTS, Kind.LOSE, Kind.CLOCK, Kind.FULL)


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
        words = (self.kind, self.part, self.value, self.lasts_s and f"for {self.lasts_s:g} s")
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
        chances = {"backend": 0.25, "broker": 0.15, "gateway": 0.25, "hardware": 0.1}
        events += [
            Event(_moment(draw), Kind.KILL, None, name) for name, p in chances.items() if draw.random() < p
        ]
        yield sorted(events, key=lambda event: event.at_s)


def _moment(draw: random.Random) -> float:
    return round(draw.uniform(0, STRIKE_S), 2)


def _at_site(draw: random.Random, index: int, site: SitePlan) -> Iterator[Event]:
    def event(kind: Kind, part: str = "", value: int | None = None, at_s: float | None = None) -> Event:
        is_brief = kind in _LASTING and draw.random() < 0.4
        lasts_s = round(draw.uniform(0.2, 3), 2) if is_brief else None
        return Event(_moment(draw) if at_s is None else at_s, kind, index, part, value, lasts_s)

    kill_at_s = None
    if draw.random() < 0.4:
        yield (limit := event(Kind.LIMIT, value=draw.choice(CONSUMPTION_LIMITS_W)))
        if draw.random() < 0.5:  # while the command is being stored and applied
            kill_at_s = round(limit.at_s + draw.uniform(0, 0.3), 2)
    if site.is_sunny and draw.random() < 0.3:
        yield event(Kind.FEED_IN, value=draw.choice(FEED_IN_PERCENTS))
    if draw.random() < 0.25:
        yield event(Kind.NEW_CAR, draw.choice(site.chargers))
    if draw.random() < 0.45:
        yield (kill := event(Kind.KILL, "box", at_s=kill_at_s))
        if draw.random() < 0.2:  # while it starts
            yield event(Kind.KILL, "box", at_s=round(kill.at_s + draw.uniform(0.5, 3), 2))
    if draw.random() < 0.7:
        yield event(draw.choice((Kind.CUT, *LINK_FAULTS)))
    if draw.random() < 0.45:
        yield event(Kind.CLOCK, value=draw.choice((-1, 1)) * draw.choice(_CLOCK_JUMPS_S))
    if draw.random() < 0.45:
        yield event(Kind.FULL, value=draw.choice(_LARGEST_FILES))
    if draw.random() < 0.45:
        is_both = site.victim == "both" and draw.random() < 0.3
        file = "database" if site.victim == "both" and not is_both else site.victim
        yield event(
            Kind.CORRUPT, f"{file} {'everything' if is_both else draw.choice(_HARMS)}", draw.getrandbits(16)
        )
    for kind, chance in ((Kind.REBOOT, 0.5), (Kind.LOSE, 0.5), (Kind.DUPLICATE, 0.5), (Kind.DUPLICATE, 0.3)):
        if draw.random() < chance:
            yield event(kind, draw.choice(site.devices), None if kind is Kind.REBOOT else draw.randint(1, 6))
