"""`emt-backend forecast`"""

import sys
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clscore.errors import InputError
from emt_backend.cli.prices import Unit, Zone

if TYPE_CHECKING:
    from clscore.market.series import PriceSeries


def register(app: typer.Typer) -> None:
    app.command()(forecast)


def forecast(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Any supported price file.")],
    band: Annotated[
        bool, typer.Option("--band", help="Add the band that should hold four prices in five.")
    ] = False,
    backtest: Annotated[
        bool, typer.Option("--backtest", help="Instead, measure the error for each day ahead on the file.")
    ] = False,
    first: Annotated[
        datetime | None,
        typer.Option("--from", formats=["%Y-%m-%d"], metavar="DAY", help="The backtest's first day."),
    ] = None,
    last: Annotated[
        datetime | None,
        typer.Option("--until", formats=["%Y-%m-%d"], metavar="DAY", help="The backtest's last day."),
    ] = None,
    zone: Zone = None,
    unit: Unit = None,
) -> None:
    """Forecast the seven days after the file's last price, as CSV in quarter-hours."""
    from clscore.market.files import read_price_file

    if (first or last) and not backtest:
        raise InputError("--from and --until need --backtest")
    if band and backtest:
        raise InputError("--band is for a forecast; a backtest always reports the band")
    series = read_price_file(file, zone, unit).series
    if backtest:
        _print_backtest(series, file, first.date() if first else None, last.date() if last else None)
    else:
        _print_forecast(series, file, band)


def _print_forecast(series: "PriceSeries", file: Path, with_band: bool) -> None:
    from clscore.market.canonical import format_csv
    from clscore.market.forecast import week_after
    from clscore.market.series import PriceSeries

    if (hours := sum(minutes for _, minutes, _ in series.rows()) / 60) < 7 * 24 - 1:
        print(
            f"warning: {file} has {hours:g} hours of prices; a forecast needs a week to be good",
            file=sys.stderr,
        )
    week = week_after(series)
    header, *rows = format_csv(PriceSeries.from_quarter_hours(week.start, week.expected)).splitlines()
    if with_band:
        header += ",low_eur_per_mwh,high_eur_per_mwh"
        rows = [
            f"{row},{low:.2f},{high:.2f}" for row, low, high in zip(rows, week.low, week.high, strict=True)
        ]
    print(header, *rows, sep="\n")


def _print_backtest(series: "PriceSeries", file: Path, first: date | None, last: date | None) -> None:
    from rich.console import Console
    from rich.progress import track

    from clscore.market.backtest import backtest, days_to_test

    days = days_to_test(series, first, last)
    console = Console(stderr=True)
    shown = track(days, "Forecasting", console=console, transient=True, disable=not console.is_terminal)
    if not (scores := backtest(series, shown)):
        raise InputError(
            f"{file}: a backtest needs a week of prices to test, and one before it; "
            f"the file runs from {series.start:%Y-%m-%d} to {series.end:%Y-%m-%d}"
        )
    print(f"One forecast a day from {days[0]} to {days[-1]}; errors in EUR/MWh", file=sys.stderr)
    print("day_ahead,mae,mae_last_week,ratio,band_coverage,band_width")
    for ahead, score in zip([*range(1, len(scores)), "all"], scores, strict=True):
        ratio = f"{score.error / score.last_week_error:.3f}" if score.last_week_error else ""
        errors = f"{score.error:.2f},{score.last_week_error:.2f}"
        print(f"{ahead},{errors},{ratio},{score.in_band:.3f},{score.band_width:.1f}")
