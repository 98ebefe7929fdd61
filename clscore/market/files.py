"""The one way in for price files."""

from pathlib import Path

from clscore.files import read_text
from clscore.market.canonical import parse_csv
from clscore.market.series import PriceSeries

MAX_PRICE_FILE_BYTES = 32 * 2**20


def read_prices(path: Path) -> PriceSeries:
    """Never empty. Raises InputError, which names the file and the line."""
    return parse_csv(read_text(path, MAX_PRICE_FILE_BYTES), str(path))
