"""A plan as a table and a chart for the terminal."""

import itertools
import math
import sys
from collections.abc import Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

from clscore.times import BERLIN
from steuerbox.planning.job import Job
from steuerbox.planning.plan import Plan

_LABEL_WIDTH = 12
_SCALE_WIDTH = 18


def show(job: Job, plan: Plan, console: Console) -> None:
    console.print(_table(job, plan))
    console.print(f"Cost: {plan.cost_eur:.2f} EUR. Times are German time.\n", highlight=False)
    columns = max(10, console.width - _LABEL_WIDTH - _SCALE_WIDTH)
    step = math.ceil(job.slot_count / columns)
    repeat = max(1, min(4, columns // job.slot_count))
    bars = " ▁▂▃▄▅▆▇█" if console.encoding.startswith("utf") else " ..::==##"
    for label, values, unit in _rows(job, plan):
        low = min(values) if unit == "ct" else min(0, *values)
        means = [sum(part := values[at : at + step]) / len(part) for at in range(0, len(values), step)]
        line = "".join(bars[_height(mean, low, max(values), unit != "ct")] * repeat for mean in means)
        console.print(
            Text.assemble(
                f"{_printable(label):{_LABEL_WIDTH}.{_LABEL_WIDTH - 1}}",
                (line, "yellow" if unit == "ct" else "green"),
                (f" {low:.1f} to {max(values):.1f} {unit}", "dim"),
            ),
            no_wrap=True,
            overflow="crop",
        )
    marks = range(0, math.ceil(job.slot_count / step) * repeat, 12)
    axis = "".join(f"|{_time(job, column // repeat * step):11}" for column in marks)
    console.print(Text(" " * _LABEL_WIDTH + axis.rstrip(), "dim"), no_wrap=True, overflow="crop")


def _height(value: float, low: float, high: float, zero_is_blank: bool) -> int:
    if zero_is_blank and value == 0:
        return 0
    return 1 + round(7 * (value - low) / (high - low)) if high > low else 4


def _rows(job: Job, plan: Plan) -> list[tuple[str, Sequence[float], str]]:
    return [
        ("price", [100 * price for price in job.prices_eur_per_kwh], "ct"),
        *((car.name, car.current_a, "A") for car in plan.cars),
    ]


def _table(job: Job, plan: Plan) -> Table:
    table = Table("Device", "Runs", box=None, pad_edge=False)
    for heading in ("kWh", "Short kWh"):
        table.add_column(heading, justify="right")
    for car in plan.cars:
        shortfall = Text(f"{car.shortfall_kwh:.2f}", "bold red" if car.shortfall_kwh else "")
        runs = _runs(job, car.current_a)
        table.add_row(Text(_printable(car.name)), runs, f"{sum(car.energy_kwh):.2f}", shortfall)
    return table


def _runs(job: Job, values: Sequence[float]) -> str:
    runs = []
    for running, group in itertools.groupby(range(len(values)), lambda slot: values[slot] > 0):
        if running:
            slots = list(group)
            runs.append(f"{_time(job, slots[0])} to {_time(job, slots[-1] + 1)}")
    return "\n".join(runs) or "never"


def _time(job: Job, slot: int) -> str:
    return f"{job.slot_start(slot).astimezone(BERLIN):%a %H:%M}"


def _printable(name: str) -> str:
    encoding = sys.stdout.encoding or "utf-8"
    name = name.encode(encoding, "replace").decode(encoding)
    return "".join(character if character.isprintable() else "?" for character in name)
