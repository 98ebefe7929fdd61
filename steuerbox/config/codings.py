"""What a group of contacts means. A pattern has one digit for each contact, in their order; 1 is closed."""

from collections.abc import Mapping
from enum import StrEnum
from itertools import product
from typing import Annotated

from pydantic import Field


class LoadLevel(StrEnum):
    """What a consumer may do, from the strictest to the loosest."""

    OFF = "off"
    DIM = "dim"
    """Down to its §14a minimum."""
    FREE = "free"
    BOOST = "boost"
    """Power is cheap or plentiful: run now if it is of use."""
    FORCE = "force"


Percent = Annotated[float, Field(ge=0, le=100, strict=True)]
Step = LoadLevel | Percent
"""A level for consumption; for feed-in, percent of the modules' power."""
Coding = Mapping[str, Step]
"""Where several patterns mean the same, an output uses the first."""

CONSUMPTION_CODINGS: dict[str, Coding] = {
    "fixed": {"0": LoadLevel.FREE, "1": LoadLevel.DIM},
    "fnn-2bit": {"00": LoadLevel.FREE, "01": LoadLevel.DIM, "11": LoadLevel.OFF},
    "sg-ready": {"10": LoadLevel.OFF, "00": LoadLevel.FREE, "01": LoadLevel.BOOST, "11": LoadLevel.FORCE},
    "sg-ready-1.1": {"10": LoadLevel.DIM, "00": LoadLevel.FREE, "01": LoadLevel.BOOST, "11": LoadLevel.DIM},
    "contactor": {"0": LoadLevel.OFF, "1": LoadLevel.FREE},
}
FEED_IN_CODINGS: dict[str, Coding] = {
    # S1, S2, W3. With several closed, the strictest wins.
    "fixed": {
        "000": 100.0,
        "100": 60.0,
        "010": 30.0,
        "001": 0.0,
        "110": 30.0,
        "101": 0.0,
        "011": 0.0,
        "111": 0.0,
    },
    "fnn-2bit": {"00": 100.0, "01": 60.0, "10": 30.0, "11": 0.0},
    # Sixteen even steps. Operators assign their own, which `steps` takes.
    "binary": {
        "".join(digits): round(100 * (15 - number) / 15, 1)
        for number, digits in enumerate(product("01", repeat=4))
    },
    "contactor": {"0": 0.0, "1": 100.0},
}


_LOOSENESS = {level: at for at, level in enumerate(LoadLevel)}


def looseness(step: Step) -> float:
    """Orders the steps of one coding."""
    return _LOOSENESS[step] if isinstance(step, LoadLevel) else step


def step_within(coding: Coding, limit: Step) -> Step:
    """The loosest step that keeps to `limit`; the strictest there is, if none does."""
    steps = sorted(coding.values(), key=looseness)
    return next((step for step in reversed(steps) if looseness(step) <= looseness(limit)), steps[0])


def safe_path(coding: Coding, start: str, end: str) -> list[str] | None:
    """The patterns after `start`, one contact at a time, none undefined or looser than both ends.

    Of the shortest such paths, it takes the one that turns strict soonest.
    """
    bound = max(looseness(coding[pattern]) for pattern in (start, end) if pattern in coding)
    if start not in coding:
        bound = max(map(looseness, coding.values()))
    allowed = sorted(
        (pattern for pattern, step in coding.items() if looseness(step) <= bound),
        key=lambda pattern: looseness(coding[pattern]),
    )
    paths: dict[str, list[str]] = {start: []}
    frontier = [start]
    for here in frontier:
        for there in allowed:
            if there not in paths and sum(a != b for a, b in zip(here, there, strict=True)) == 1:
                paths[there] = [*paths[here], there]
                frontier.append(there)
    return paths.get(end)


def pattern_of(coding: Coding, step: Step) -> str:
    return next(pattern for pattern, meaning in coding.items() if meaning == step)
