"""The forecast's error beside "same time last week", and the time of the whole command."""

import argparse
import resource
import subprocess
import sys
import tempfile
from datetime import date

from bench._real_data import prices
from clscore.market.backtest import backtest, days_to_test
from clscore.market.calendar import DAY
from clscore.market.canonical import format_csv
from clscore.market.series import PriceSeries

MOST_RATIO = 0.74
MOST_FIRST_DAY_EUR_PER_MWH = 19
MOST_S = 2


def main(arguments: list[str]) -> int:
    argparse.ArgumentParser(prog="bench forecast", description=__doc__).parse_args(arguments)
    series = prices()
    scores = backtest(series, days_to_test(series, date(2024, 1, 1)))
    first, every = scores[0], scores[-1]
    ratio, cpu_s = every.error / every.last_week_error, _command_cpu_s(series)
    print(f"Error {every.error:.2f} EUR/MWh, last week's {every.last_week_error:.2f}")
    print(f"Ratio {ratio:.3f} (target {MOST_RATIO}); day 1 {first.error:.2f} ({MOST_FIRST_DAY_EUR_PER_MWH})")
    print(f"The 80 % band held {100 * every.in_band:.1f} %")
    print(f"The command on two years of quarter-hours: {cpu_s:.2f} s of CPU (target {MOST_S})")
    return int(ratio > MOST_RATIO or first.error > MOST_FIRST_DAY_EUR_PER_MWH or cpu_s > MOST_S)


def _command_cpu_s(series: PriceSeries) -> float:
    start = series.end - 730 * DAY
    with tempfile.NamedTemporaryFile("w", suffix=".csv") as file:
        file.write(format_csv(PriceSeries.from_quarter_hours(start, series.quarter_hours(start, 730 * 96))))
        file.flush()
        before = resource.getrusage(resource.RUSAGE_CHILDREN)
        subprocess.run(
            [sys.executable, "-m", "emt_backend", "forecast", file.name], check=True, capture_output=True
        )
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
