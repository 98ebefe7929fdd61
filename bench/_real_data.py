"""The real prices, charges and household readings that benchmarks run on."""

from datetime import datetime
from functools import cache
from pathlib import Path

from clscore.errors import Failure
from clscore.market.files import read_prices
from clscore.market.series import PriceSeries

ROOT = Path(__file__).absolute().parent.parent
SURCHARGE_EUR_PER_KWH = 0.17
VAT = 1.19


def shared(name: str) -> Path:
    path = ROOT.parent / "shared" / name
    if not path.exists():
        raise Failure(f"this benchmark needs ../shared/{name}")
    return path


@cache
def prices() -> PriceSeries:
    return read_prices(shared("data/prices/de_lu_2018-10_2026-02.csv"))


def retail_prices(start: datetime, quarter_hours: int) -> list[float]:
    spot = prices().quarter_hours(start, quarter_hours)
    return [round((float(each) / 1000 + SURCHARGE_EUR_PER_KWH) * VAT, 6) for each in spot]
