"""The real price series, read once for all tests."""

from functools import cache

from clscore.market.files import read_prices
from tests.support import shared_data


@cache
def real_prices():
    return read_prices(shared_data("prices/de_lu_2018-10_2026-02.csv"))
