"""A house with battery, PV and one car for 48 hours: `steuerbox plan` beside EMHASS."""

import argparse
import csv
import json
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from bench._processes import emhass_python, measure, plan_job
from bench._real_data import retail_prices, shared

_SLOTS = 192
_FIRST_MIDNIGHT = datetime(2025, 5, 7, 22, tzinfo=UTC)
_BATTERY = {"capacity_kwh": 10, "stored_kwh": 5, "reserve_kwh": 1, "max_charge_w": 5000}
_BATTERY |= {"max_discharge_w": 5000, "to_cars": True}


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser("./run bench house", description=__doc__)
    parser.add_argument("--emhass", type=Path, metavar="VENV", help="an existing venv with EMHASS")
    python = emhass_python(parser.parse_args(arguments).emhass)
    missed = False
    print("days        ours: EUR  car kWh  CPU s    EMHASS: EUR  car kWh  CPU s")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "house.json"
        for day in (0, 2, 4):
            job = _job(day)
            path.write_text(json.dumps(job, default=datetime.isoformat))
            ours, theirs = plan_job(path), measure(python, Path(__file__).with_name("_emhass_house.py"), path)
            our_eur, our_kwh = ours.result["cost_eur"], sum(ours.result["cars"][0]["energy_kwh"])
            their_eur, their_kwh = theirs.result["cost_eur"], theirs.result["car_kwh"]
            print(
                f"{job['start']:%Y-%m-%d}  {our_eur:9.4f} {our_kwh:8.2f} {ours.cpu_s:6.2f}"
                f"    {their_eur:11.4f} {their_kwh:8.2f} {theirs.cpu_s:6.2f}"
            )
            missed |= our_eur > their_eur + 0.005 or our_kwh < their_kwh - 0.01 or ours.cpu_s >= theirs.cpu_s
    print(f"target: the same cost to the cent or lower, in less CPU time: {'missed' if missed else 'met'}")
    return int(missed)


def _job(day: int) -> dict[str, Any]:
    """The readings of May 2022 meet the prices of the same days in 2025."""
    with shared("data/household/pv_and_load_30min_2022-05.csv").open(newline="") as file:
        half_hours = list(csv.DictReader(file))[2 + 48 * day :]
    quarters = [half_hours[slot // 2] for slot in range(_SLOTS)]
    start = _FIRST_MIDNIGHT + timedelta(days=day)
    stay = {"arrival": start + timedelta(hours=13), "departure": start + timedelta(hours=31)}
    return {
        "start": start,
        "slot_minutes": 15,
        "prices_eur_per_kwh": retail_prices(start, _SLOTS),
        "feed_in_eur_per_kwh": 0.08,
        "pv_w": [max(0.0, float(row["P_PV"])) for row in quarters],
        "household_w": [max(0.0, float(row["P_Load"])) for row in quarters],
        "battery": _BATTERY,
        "cars": [{"name": "car", "energy_kwh": 30, **stay}],
    }
