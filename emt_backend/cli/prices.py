"""`emt-backend prices read` and `emt-backend prices import`"""

import logging
import sys
from pathlib import Path
from typing import Annotated

import typer

from emt_backend.cli._options import ConfigFile

log = logging.getLogger(__name__)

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
    prices.command("import")(import_file)
    app.add_typer(prices, name="prices")


def read(file: Annotated[Path, typer.Argument(metavar="FILE")], zone: Zone = None, unit: Unit = None) -> None:
    """Print a file of SMARD, Energy-Charts, ENTSO-E, aWATTar or Tibber, or a plain table, as CSV."""
    from clscore.market.canonical import format_csv
    from clscore.market.files import read_price_file

    sys.stdout.write(format_csv(read_price_file(file, zone, unit).series))


def import_file(
    file: Annotated[Path, typer.Argument(metavar="FILE")],
    config_file: ConfigFile,
    zone: Zone = None,
    unit: Unit = None,
) -> None:
    """Store a file's prices in the database, and print a summary as JSON. Needs no restart."""
    from clscore.files import read_bytes
    from clscore.market.files import MAX_PRICE_FILE_BYTES
    from emt_backend.access.callers import COMMAND_LINE
    from emt_backend.core.config import load_backend_config
    from emt_backend.core.database import open_database
    from emt_backend.prices.sources import import_prices, read_for

    config = load_backend_config(config_file)
    reading = read_for(config.prices, read_bytes(file, MAX_PRICE_FILE_BYTES), str(file), zone, unit)
    with open_database(config.database_url()) as database, database.transaction() as connection:
        imported = import_prices(connection, config.prices, reading, COMMAND_LINE)
    for warning in imported.warnings:
        log.warning("%s: %s", file, warning)
    print(imported.model_dump_json())
