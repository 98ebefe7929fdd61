"""`clslab replay`"""

import json
import os
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clscore.errors import InputError

if TYPE_CHECKING:
    from clslab.replay.study import Study

COUNT = 2000
FUSE_A = 32.0
WEEKS = 1


def register(app: typer.Typer) -> None:
    app.command()(replay)


def replay(
    prices: Annotated[Path, typer.Option(metavar="FILE", help="Any supported price file.")],
    charges: Annotated[
        Path,
        typer.Option(metavar="FILE", help="A table with arrival, departure, energy_kwh and perhaps site."),
    ],
    report: Annotated[Path, typer.Option(metavar="FILE", help="Where the HTML report goes.")] = Path(
        "replay.html"
    ),
    tariff: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A tariff file. Default: spot, 15.68 ct and 19 % VAT.")
    ] = None,
    year: Annotated[
        int | None,
        typer.Option(min=1971, max=2198, help="The year of the prices. Default: the last 52 weeks."),
    ] = None,
    count: Annotated[
        int | None, typer.Option(metavar="N", min=1, help=f"How many charges to take. Default: {COUNT}.")
    ] = None,
    garage: Annotated[
        str | None, typer.Option(metavar="SITE", help="Instead, replay this site's cars behind one fuse.")
    ] = None,
    fuse_a: Annotated[
        float | None,
        typer.Option(metavar="A", min=6, max=4000, help=f"The garage's fuse. Default: {FUSE_A:g}."),
    ] = None,
    weeks: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, max=52, help=f"The garage's busiest weeks. Default: {WEEKS}."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
) -> None:
    """Run recorded charges through the box's control and planning code, beside simpler strategies."""
    from clscore.files import write_atomically
    from clscore.market.files import read_price_file
    from clscore.market.tariff import read_tariff
    from clslab.replay import study as studies
    from clslab.replay.charges import read_charges
    from clslab.replay.market import EXAMPLE_TARIFF, Market
    from clslab.replay.report import figures, report_html

    if garage is None and (fuse_a is not None or weeks is not None):
        raise InputError("--fuse-a and --weeks need --garage")
    if garage is not None and count is not None:
        raise InputError("--count does not go with --garage, which takes every charge of its --weeks")
    if fuse_a is not None and not fuse_a > 0:
        raise InputError("--fuse-a must be a number of amperes")
    _check_target(report, [prices, charges, *([tariff] if tariff else [])])
    reading = read_price_file(prices)
    market = Market(reading.series, read_tariff(tariff) if tariff else EXAMPLE_TARIFF, reading.retail)
    file = read_charges(charges)
    if garage is None:
        study = studies.each_alone(market, file, count or COUNT, year, _with_progress)
    else:
        study = studies.garage(market, file, garage, fuse_a or FUSE_A, weeks or WEEKS, year, _with_progress)
    if as_json:
        print(json.dumps(figures(study), indent=2))
    else:
        print_table(study)
    write_atomically(report, report_html(study, prices.name, charges.name), mode=0o644)
    print(f"Report: {report}", file=sys.stderr)


def _check_target(report: Path, inputs: list[Path]) -> None:
    """Before the work, which takes minutes."""
    if (report.exists() and not report.is_file()) or not os.access(report.parent, os.W_OK | os.X_OK):
        raise InputError(f"--report: {report} cannot be written; name a file in a folder that exists")
    if report.exists() and any(each.exists() and each.samefile(report) for each in inputs):
        raise InputError(f"--report: {report} is one of the inputs; choose another name")


def _with_progress(steps: Sequence[object]) -> Iterator[object]:
    from rich.console import Console
    from rich.progress import track

    if (console := Console(stderr=True)).is_terminal:
        yield from track(steps, "Replaying", console=console, transient=True)
        return
    for done, step in enumerate(steps):
        if 10 * done // len(steps) != 10 * (done - 1) // len(steps):
            print(f"Replaying: {100 * done // len(steps)} %", file=sys.stderr)
        yield step


def print_table(study: "Study") -> None:
    from clslab.replay.report import verdict
    from clslab.replay.study import LABELS

    title = f"{len(study.stays)} charges"
    print(f"{title:<25}{'EUR':>9}{'+ missed':>10}{'ct/kWh':>8}{'missed kWh':>12}{'cars':>6}{'starts':>8}")
    for strategy, each in study.totals.items():
        missed = f"{each.missed_kwh:>12.1f}{each.missed_departures:>6}"
        costs = f"{each.cost_eur:>9.2f}{study.full_cost_eur(each):>10.2f}{each.ct_per_kwh:>8.2f}"
        print(f"{LABELS[strategy]:<25}{costs}{missed}{each.starts:>8}")
    print(verdict(study).replace("€", "EUR"))
