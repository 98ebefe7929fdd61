"""Runs the rounds. In each, faults strike all sites at once; then they end, and every box must recover."""

import contextlib
import re
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from clslab.demo.client import Demo, running_demo
from clslab.demo.options import SiteName
from clslab.faults.plan import Event, Kind, rounds
from clslab.faults.processes import Processes, prepare_clock
from clslab.faults.site import AWAY, Site

SAMPLE_S = 0.25
_POLL_S = 0.5
_HOLD_S = 1.5
"""For a restarted box to act on what it has read from its card, before the link can correct it."""
_PATIENCE_S = 90.0


class FaultRun:
    def __init__(self, demo: Demo) -> None:
        self.demo = demo
        self.processes = Processes(demo)
        self.sites = [Site(demo, index, self.processes) for index in range(len(demo.boxes))]
        self.faults: Counter[Kind] = Counter()
        """Those that hit. One for a process that was down just then does not count."""
        self.findings: list[str] = []
        self.rounds = 0

    def run(self, seed: int, faults: int, on_round: Callable[[], object] = lambda: None) -> None:
        """Whole rounds, until so many faults have hit."""
        plan = rounds(seed, [site.plan for site in self.sites])
        while self.faults.total() < faults:
            self.play(next(plan))
            on_round()
        self.conclude()

    def play(self, events: Sequence[Event]) -> None:
        self._strike(events)
        self._wait(self._are_all_back)
        time.sleep(_HOLD_S)
        self._wait(Site.owed_under_faults)
        self._wait(_end_faults)
        self._wait(Site.owed_afterwards)
        self._wait(Site.owed_records)
        self._collect(events)
        self.rounds += 1

    def conclude(self) -> None:
        self._wait(Site.owed_at_the_end)
        for name in self.demo.pids():
            if crash := re.search(r"(?s)Traceback \(most recent call last\).{0,3000}", self.demo.log(name)):
                self.findings.append(f"{name} logged: {crash[0]}")
        self._collect(())

    def observe(self, until: threading.Event) -> None:
        while not until.wait(SAMPLE_S):
            self.processes.watch()
            for site in self.sites:
                site.look()

    def _strike(self, events: Sequence[Event]) -> None:
        steps = [(event.at_s, partial(self._begin, event)) for event in events]
        for event in events:
            if event.site is not None and event.lasts_s is not None:
                steps.append((event.at_s + event.lasts_s, partial(self.sites[event.site].end, event)))
        began_s = time.monotonic()
        for at_s, step in sorted(steps, key=lambda each: each[0]):
            time.sleep(max(began_s + at_s - time.monotonic(), 0))
            with contextlib.suppress(*AWAY):
                step()

    def _begin(self, event: Event) -> None:
        if event.part == "hardware":
            for site in self.sites:
                site.observer.disturb(*site.plan.devices)
        has_hit = (
            self.processes.kill(event.part) if event.site is None else self.sites[event.site].begin(event)
        )
        self.faults[event.kind] += has_hit and event.is_fault

    def _are_all_back(self, site: Site) -> str | None:
        if not self.processes.are_all_started:
            return "a process is not started again"
        self.demo.backend.get("/health")
        site.status()
        site.furnish()
        return None

    def _wait(self, owed: Callable[[Site], str | None]) -> None:
        """Until no site owes anything. What one still owes after `_PATIENCE_S` is a finding."""
        deadline_s, waiting = time.monotonic() + _PATIENCE_S, self.sites
        while True:
            debts = {site: debt for site in waiting if (debt := _asked(owed, site))}
            if not (waiting := list(debts)) or time.monotonic() > deadline_s:
                break
            time.sleep(_POLL_S)
        for site, debt in debts.items():
            site.observer.findings.append(f"after {_PATIENCE_S:g} s, {debt}")

    def _collect(self, events: Sequence[Event]) -> None:
        sources: list[tuple[str, int | None, list[str]]] = [("", None, self.processes.findings)]
        sources += [(f", {site.id}", index, site.observer.findings) for index, site in enumerate(self.sites)]
        for place, index, findings in sources:
            story = "; ".join(str(event) for event in events if event.site in (index, None))
            while findings:
                self.findings.append(f"round {self.rounds}{place}: {findings.pop(0)} [{story}]")


def _end_faults(site: Site) -> None:
    for event in list(site.lasting):
        site.end(event)


def _asked(owed: Callable[[Site], str | None], site: Site) -> str | None:
    try:
        return owed(site)
    except AWAY as error:
        return f"no answer: {error!r}"


@contextlib.contextmanager
def fault_run(folder: Path, boxes: int, site: SiteName) -> Iterator[FaultRun]:
    """A demo under observation, with a car at each wallbox and a limit in force."""
    for number in range(1, boxes + 1):
        prepare_clock(folder.absolute() / f"box-{number}")
    with contextlib.ExitStack() as afterwards, running_demo(folder, "--boxes", boxes, "--site", site) as demo:
        run, stop = FaultRun(demo), threading.Event()
        afterwards.callback(run.processes.tidy_up)
        with ThreadPoolExecutor(1) as thread:
            observing = thread.submit(run.observe, stop)
            try:
                limit_w = 4200 if site is SiteName.WALLBOX else 13_020
                run.play([Event(0, Kind.LIMIT, index, value=limit_w) for index in range(boxes)])
                yield run
            finally:
                stop.set()
            observing.result()
