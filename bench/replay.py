"""Recorded charges through the box, alone and in a garage, beside simpler strategies."""

import argparse

from bench._real_data import prices, shared
from clslab.cli.replay import COUNT, FUSE_A, WEEKS, print_table
from clslab.replay.charges import read_charges
from clslab.replay.market import Market
from clslab.replay.study import OURS, each_alone, garage

LEAST_SHARE_OF_HINDSIGHT = 0.95
MOST_MORE_MISSED = 0.01


def main(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser(prog="bench replay", description=__doc__)
    parser.add_argument("--garage", default="OSL_T", help="a site in the charges")
    parser.add_argument("--fuse-a", type=float, default=FUSE_A)
    options = parser.parse_args(arguments)
    market, file = Market(prices()), read_charges(shared("data/charging/norway_2018_2020.csv"))

    alone = each_alone(market, file, COUNT, None)
    print_table(alone)
    alone_is_met = (alone.share_of_hindsight or 0) >= LEAST_SHARE_OF_HINDSIGHT and not alone.needlessly_missed

    together = garage(market, file, options.garage, options.fuse_a, WEEKS, None)
    print_table(together)
    rivals = dict(together.totals)
    ours = rivals.pop(OURS)
    garage_is_met = all(
        ours.ct_per_kwh < rival.ct_per_kwh
        and together.full_cost_eur(ours) < together.full_cost_eur(rival)
        and ours.missed_share <= rival.missed_share + MOST_MORE_MISSED
        for rival in rivals.values()
    )
    print(f"Targets met: alone {alone_is_met}, garage {garage_is_met}")
    return int(not (alone_is_met and garage_is_met))
