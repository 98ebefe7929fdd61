"""`emt-backend prices read` and `emt-backend prices import`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

Zone = Annotated[
    str | None, typer.Option("--zone", metavar="ZONE", help="The bidding zone, where a file has several.")
]
Unit = Annotated[
    str | None,
    typer.Option("--unit", metavar="UNIT", help="EUR/MWh, ct/kWh or EUR/kWh, for a table that names none."),
]


def register(app: typer.Typer) -> None:
    prices = typer.Typer(help="Read and import day-ahead prices.", no_args_is_help=True)
    prices.command()(read)
    app.add_typer(prices, name="prices")


def read(file: Annotated[Path, typer.Argument(metavar="FILE")], zone: Zone = None, unit: Unit = None) -> None:
    """Print a file of SMARD, Energy-Charts, ENTSO-E, aWATTar or Tibber, or a plain table, as CSV."""
    from clscore.market.canonical import format_csv
    from clscore.market.files import read_price_file

    sys.stdout.write(format_csv(read_price_file(file, zone, unit).series))
