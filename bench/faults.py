"""Faults against the box: in a thousand virtual houses, or in the running demo. It fails on any finding.

See docs/simulation.md and docs/faults.md.
"""

import argparse
import os
import shutil
import statistics
import sys
import tempfile
import time
from pathlib import Path

from clslab.demo.options import SiteName
from clslab.faults.observer import REACTION_S
from clslab.faults.run import FaultRun, fault_run
from clslab.simulation.campaign import Tally, seeds_in, verdicts


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="./run bench faults", description=__doc__)
    parser.add_argument("--seeds", default="1-1000", help="the virtual houses")
    parser.add_argument("--demo", action="store_true", help="real processes; each flag below implies it")
    parser.add_argument("--faults", type=int, help="at least so many (1000)")
    parser.add_argument("--seed", type=int, help="(1)")
    parser.add_argument("--boxes", type=int, choices=range(1, 17), metavar="1-16", help="(6)")
    options = parser.parse_args(arguments)
    if not options.demo and options.faults is options.seed is options.boxes is None:
        return _in_virtual_houses(seeds_in(options.seeds))
    return _in_the_demo(
        options.faults or 1000, 1 if options.seed is None else options.seed, options.boxes or 6
    )


def _in_virtual_houses(seeds: list[int]) -> int:
    tally, began_s = Tally(), time.monotonic()
    for verdict in verdicts(seeds):
        tally.add(verdict)
        for finding in verdict.findings:
            print(f"FINDING seed {finding.seed}, {finding.rule}: {finding.detail}", flush=True)
        if tally.houses % 50 == 0:
            print(f"{tally.houses} houses after {time.monotonic() - began_s:.0f} s", file=sys.stderr)
    rows = tally.figures() | {"findings": len(tally.findings)}
    for title, figure in (
        rows | {"CPU for each house": f"{sum(os.times()[:4]) / tally.houses:.1f} s"}
    ).items():
        print(f"{title:22} {figure}")
    return bool(tally.findings)


def _in_the_demo(faults: int, seed: int, boxes: int) -> int:
    folder, began_s, shown = Path(tempfile.mkdtemp(prefix="faults-")), time.monotonic(), 0

    def show_progress() -> None:
        nonlocal shown
        for finding in run.findings[shown:]:
            print(f"FINDING {finding}", flush=True)
        shown = len(run.findings)
        print(f"{run.faults.total()} faults after {time.monotonic() - began_s:.0f} s", file=sys.stderr)

    with fault_run(folder, boxes, SiteName.HOME) as run:
        run.run(seed, faults, show_progress)
        show_progress()
    _report(run, seed, time.monotonic() - began_s)
    if run.findings:
        print(f"The logs and files are in {folder}")
        return 1
    shutil.rmtree(folder)
    return 0


def _report(run: FaultRun, seed: int, took_s: float) -> None:
    observers = [site.observer for site in run.sites]
    reactions_s = [each for observer in observers for each in observer.reactions_s]
    records = [text for site in run.sites for text in site.ledger.seen["backend"]]
    charges = sum(text.startswith("OCMF") for text in records)
    rows = {
        "Run": f"seed {seed}, {len(run.sites)} sites, {run.rounds} rounds, {took_s / 60:.1f} min, "
        f"{sum(os.times()[:4]) / 60:.1f} min of CPU",
        "Faults": f"{run.faults.total()}: "
        + ", ".join(f"{kind} {n}" for kind, n in sorted(run.faults.items()) if n),
        "Samples under a limit": f"{sum(each.samples_under_limit for each in observers)}, of which "
        f"{sum(each.samples_without_excuse for each in observers)} with nothing excused",
        "Reaction": f"median {statistics.median(reactions_s):.1f} s, longest {max(reactions_s):.1f} s "
        f"of {len(reactions_s)}; allowed {REACTION_S:g} s",
        "Commands": sum(len(site.commands) for site in run.sites),
        "Signed records": f"{charges} charges, {len(records) - charges} logbook entries",
        "Damaged files kept": sum(site.files_kept for site in run.sites),
        "Findings": len(run.findings),
    }
    for title, figure in rows.items():
        print(f"{title:22} {figure}")
