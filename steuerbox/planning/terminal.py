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
from steuerbox.planning.limits import per_slot
from steuerbox.planning.plan import Plan

_LABEL_WIDTH = 12
_SCALE_WIDTH = 18


def show(job: Job, plan: Plan, console: Console) -> None:
    console.print(_table(job, plan))
    for load in plan.loads:
        if minutes := load.overlong_pause_minutes:
            console.print(
                Text(f"Limits keep {_printable(load.name)} off {minutes:g} minutes too long.", "red")
            )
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
    def kw(series_w: Sequence[float], sign: int = 1) -> list[float]:
        return [max(0, sign * watts / 1000) for watts in series_w]

    battery_w, kwh_per_kw = plan.battery.power_w if plan.battery else (), job.slot_hours
    rows: list[tuple[str, Sequence[float], str]] = [
        ("household", kw(per_slot(job.household_w, job.slot_count)), "kW"),
        ("PV", kw(per_slot(job.pv_w, job.slot_count)), "kW"),
        *((car.name, [kwh / kwh_per_kw for kwh in car.energy_kwh], "kW") for car in plan.cars),
        *(
            (load.name, kw([load.power_w * running for running in planned.running]), "kW")
            for load, planned in zip(job.loads, plan.loads, strict=True)
        ),
        ("battery in", kw(battery_w), "kW"),
        ("battery out", kw(battery_w, -1), "kW"),
        ("stored", plan.battery.stored_kwh if plan.battery else (), "kWh"),
        ("curtailed", kw(plan.curtailed_w), "kW"),
    ]
    rows = [row for row in rows if any(row[1])]
    if len(rows) > 1:
        rows += [("import", kw(plan.grid_w), "kW"), ("export", kw(plan.grid_w, -1), "kW")]
    return [
        ("price", [100 * price for price in job.prices_eur_per_kwh], "ct"),
        *(r for r in rows if any(r[1])),
    ]


def _table(job: Job, plan: Plan) -> Table:
    table = Table("Device", "Runs", box=None, pad_edge=False)
    for heading in ("kWh", "Short kWh"):
        table.add_column(heading, justify="right")

    def add(name: str, series: Sequence[float], kwh: float, shortfall_kwh: float = 0) -> None:
        shortfall = Text(f"{shortfall_kwh:.2f}", "bold red" if shortfall_kwh else "")
        table.add_row(Text(_printable(name)), _runs(job, series), f"{kwh:.2f}", shortfall)

    for car in plan.cars:
        add(car.name, car.current_a, sum(car.energy_kwh), car.shortfall_kwh)
    for load, planned in zip(job.loads, plan.loads, strict=True):
        kwh = sum(planned.running) * load.power_w * job.slot_hours / 1000
        add(load.name, planned.running, kwh, planned.shortfall_kwh)
    if plan.battery:
        for name, sign in (("battery in", 1), ("battery out", -1)):
            series_w = [max(0, sign * watts) for watts in plan.battery.power_w]
            add(name, series_w, sum(series_w) * job.slot_hours / 1000)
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
