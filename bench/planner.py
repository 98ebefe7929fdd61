"""`steuerbox plan` beside EMHASS on the same one-car jobs: cost, CPU time and memory of the whole process."""

import argparse
import json
import statistics
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from bench._processes import Run, emhass_python, measure, plan_job
from bench._real_data import retail_prices, shared

TARGET_CPU_SHARE = 1 / 3
TARGET_MEMORY_SHARE = 1 / 2

_JOBS = [
    (datetime(2025, 10, 6, 16, tzinfo=UTC), 192, 30),
    (datetime(2025, 11, 10, 17, tzinfo=UTC), 192, 12),
    (datetime(2025, 12, 15, 17, tzinfo=UTC), 192, 55),
    (datetime(2026, 1, 12, 17, tzinfo=UTC), 56, 20),
    (datetime(2026, 2, 2, 17, tzinfo=UTC), 672, 30),
]
"""Start, quarter-hours and kWh."""


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser("./run bench planner", description=__doc__)
    parser.add_argument("--emhass", type=Path, metavar="VENV", help="an existing venv with EMHASS")
    peer = shared("tools/emhass_peer.py")
    python = emhass_python(parser.parse_args(arguments).emhass)
    pairs = []
    print("job                       ours: EUR  CPU s  MiB    EMHASS: EUR  CPU s  MiB")
    with tempfile.TemporaryDirectory() as folder:
        for start, slots, energy_kwh in _JOBS:
            our_job, their_job = _write_jobs(Path(folder), start, slots, energy_kwh)
            ours, theirs = plan_job(our_job), measure(python, peer, their_job)
            pairs.append((ours, theirs))
            print(
                f"{start:%Y-%m-%d} {slots:3} slots {energy_kwh} kWh  {_row(ours, 'cost_eur')}"
                f"        {_row(theirs, 'cost')}"
            )
    dearer_eur = max(ours.result["cost_eur"] - theirs.result["cost"] for ours, theirs in pairs)
    cpu = statistics.median(ours.cpu_s / theirs.cpu_s for ours, theirs in pairs)
    memory = statistics.median(ours.peak_mib / theirs.peak_mib for ours, theirs in pairs)
    print(f"ours is dearer by {dearer_eur:.4f} EUR at most (target: under a tenth of a cent)")
    print(f"median share of EMHASS's CPU time: {cpu:.2f} (target: {TARGET_CPU_SHARE:.2f})")
    print(f"median share of EMHASS's memory: {memory:.2f} (target: {TARGET_MEMORY_SHARE:.2f})")
    return int(dearer_eur >= 0.001 or cpu > TARGET_CPU_SHARE or memory > TARGET_MEMORY_SHARE)


def _row(run: Run, cost_key: str) -> str:
    return f"{run.result[cost_key]:8.4f} {run.cpu_s:6.2f} {run.peak_mib:4.0f}"


def _write_jobs(folder: Path, start: datetime, slots: int, energy_kwh: float) -> tuple[Path, Path]:
    both = {"prices_eur_per_kwh": retail_prices(start, slots), "slot_minutes": 15}
    departure = start + timedelta(minutes=15 * slots)
    car = {"name": "car", "arrival": start, "departure": departure, "energy_kwh": energy_kwh}
    ours, theirs = folder / "ours.json", folder / "theirs.json"
    ours.write_text(json.dumps(both | {"start": start, "cars": [car]}, default=datetime.isoformat))
    their_car = {"energy_kwh": energy_kwh, "max_kw": 11.04, "min_kw": 4.14, "mip_gap": 1e-5}
    theirs.write_text(json.dumps(both | their_car))
    return ours, theirs
