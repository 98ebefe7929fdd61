"""Many houses, each in whichever process is free."""

import hashlib
import multiprocessing
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from clscore.errors import InputError
from clscore.garbage import collect_seldom
from clslab.simulation.observer import Finding, findings_of
from clslab.simulation.run import play
from clslab.simulation.scenario import scenario_of

MOST_HOUSES = 1_000_000


class Verdict(NamedTuple):
    seconds: int
    faults: int
    digest: str
    findings: list[Finding]


@dataclass
class Tally:
    houses: int = 0
    seconds: int = 0
    faults: int = 0
    digest: str = ""
    findings: list[Finding] = field(default_factory=list)

    def add(self, verdict: Verdict) -> None:
        self.houses += 1
        self.seconds += verdict.seconds
        self.faults += verdict.faults
        self.digest = hashlib.sha256(f"{self.digest} {verdict.digest}".encode()).hexdigest()
        self.findings += verdict.findings

    def figures(self) -> dict[str, object]:
        return {
            "houses": self.houses,
            "virtual_hours": round(self.seconds / 3600, 2),
            "faults": self.faults,
            "digest": self.digest,
            "findings": [each._asdict() for each in self.findings],
        }


def seeds_in(text: str) -> list[int]:
    """Of a list such as `1-200,731`, in order and each once."""
    seeds: set[int] = set()
    for part in text.split(","):
        if not (found := re.fullmatch(r"\s*([0-9]{1,18})\s*(?:[-\N{EN DASH}]\s*([0-9]{1,18})\s*)?", part)):
            raise InputError(f"--seeds: {part[:40]!r} is neither a number nor a range such as 1-200")
        first, last = int(found[1]), int(found[2] or found[1])
        if last < first:
            raise InputError(f"--seeds: {part.strip()} ends before it begins")
        if len(seeds) + last - first >= MOST_HOUSES:
            raise InputError(f"--seeds: more than {MOST_HOUSES} houses")
        seeds.update(range(first, last + 1))
    return sorted(seeds)


def judge(seed: int) -> Verdict:
    timeline = play(scenario_of(seed))
    return Verdict(
        len(timeline.moments), len(timeline.scenario.faults), timeline.digest, findings_of(timeline)
    )


def verdicts(seeds: Sequence[int], jobs: int | None = None) -> Iterator[Verdict]:
    """In the order of the seeds."""
    jobs = min(jobs or len(os.sched_getaffinity(0)), len(seeds))
    if jobs == 1:
        yield from map(judge, seeds)
        return
    with multiprocessing.get_context("spawn").Pool(jobs, collect_seldom) as pool:
        yield from pool.imap(judge, seeds)
