"""Requests for power to sites on real charges and prices, through the box's and the backend's logic."""

import argparse
import time
from datetime import date, datetime, timedelta
from typing import Any, NamedTuple

from bench._real_data import prices, shared
from clscore.times import from_wall_clock
from clslab.replay.charges import read_charges
from clslab.replay.market import Market
from clslab.replay.plant import Plant
from clslab.replay.trial import NOTICE, Trial, run_trial, sites_around
from emt_backend.dispatch.pooling.terms import MOST_POWER_W, DispatchRequest

MOST_ERROR = 0.05
_W_FOR_EACH_SITE = 300.0


class Case(NamedTuple):
    name: str
    changes: dict[str, Any]
    failing: float = 0.0


_CASES = (
    Case("less", {}),
    Case("less, 20 % fail", {}, 0.2),
    Case("more, 20 % fail", {"direction": "up"}, 0.2),
    Case("less, not staggered", {"stagger_minutes": 0}),
    Case("less, all on offer", {"power_w": float(MOST_POWER_W)}),
)


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="bench dispatch", description=__doc__)
    parser.add_argument("--sites", type=int, default=1000)
    parser.add_argument("--day", type=date.fromisoformat, default=date(2025, 10, 15))
    parser.add_argument(
        "--hour", type=int, choices=range(24), default=2, help="when the hour's request begins"
    )
    parser.add_argument("--seconds", type=float, default=600, help="of CPU; no case is begun after them")
    options = parser.parse_args(arguments)
    deadline_s = time.process_time() + options.seconds
    start = from_wall_clock(datetime.combine(options.day, datetime.min.time()).replace(hour=options.hour))
    charges = read_charges(shared("data/charging/norway_2018_2020.csv")).charges
    plant = Plant(sites_around(charges, start, options.sites), Market(prices()), start - NOTICE)
    plant.gather_offers()
    usual = {
        "group": "all",
        "direction": "down",
        "power_w": _W_FOR_EACH_SITE * options.sites,
        "partial": True,
    }
    usual |= {"start": start, "until": start + timedelta(hours=1)}

    print(f"{options.sites} sites, {options.day} {options.hour:02}:00 for an hour. Power in kW.")
    print(
        f"{'':20} offered accepted delivered  worst quarter-hour  caused rebound  boxes failed missed  bills"
    )
    are_met = []
    for case in _CASES:
        if time.process_time() > deadline_s:
            print(f"{case.name:20} not run, since the time is up")
            are_met.append(False)
        elif trial := run_trial(plant.copy(), DispatchRequest(**usual | case.changes), case.failing):
            print(f"{case.name:20} {_row(trial)}", flush=True)
            are_met.append(trial.worst_error <= MOST_ERROR and not trial.missed_because_of_it)
        else:
            print(f"{case.name:20} refused, since nothing is on offer")
    is_met = bool(are_met) and all(are_met)
    print(f"Each quarter-hour within {MOST_ERROR:.0%}, and no departure missed because of it: {is_met}")
    return int(not is_met)


def _row(trial: Trial) -> str:
    def mean_kw(watts: list[float]) -> float:
        return sum(watts) / len(watts) / 1000

    bills = "" if trial.extra_cost_eur is None else f"{trial.extra_cost_eur:+.2f} EUR"
    return (
        f"{trial.available_w / 1000:7.1f} {trial.dispatch.accepted_w / 1000:8.1f} "
        f"{mean_kw(trial.delivered_w):9.1f} {trial.worst_error:15.1%} off {mean_kw(trial.caused_w):7.1f} "
        f"{trial.rebound_w / 1000:7.1f} {len(trial.dispatch.course.shares):6} {trial.failed:6} "
        f"{trial.missed_because_of_it:6}  {bills}"
    )
