"""Faults against the running demo, until so many have hit. It fails on any finding. See docs/faults.md."""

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


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="./run bench faults", description=__doc__)
    parser.add_argument("--faults", type=int, default=1000, help="at least so many")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--boxes", type=int, default=6, choices=range(1, 17), metavar="1-16")
    options = parser.parse_args(arguments)
    folder, began_s, shown = Path(tempfile.mkdtemp(prefix="faults-")), time.monotonic(), 0

    def show_progress() -> None:
        nonlocal shown
        for finding in run.findings[shown:]:
            print(f"FINDING {finding}", flush=True)
        shown = len(run.findings)
        print(f"{run.faults.total()} faults after {time.monotonic() - began_s:.0f} s", file=sys.stderr)

    with fault_run(folder, options.boxes, SiteName.HOME) as run:
        run.run(options.seed, options.faults, show_progress)
        show_progress()
    _report(run, options.seed, time.monotonic() - began_s)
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
