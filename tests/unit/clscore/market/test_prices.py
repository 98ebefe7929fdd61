from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from clscore.errors import InputError
from clscore.market.canonical import format_csv
from clscore.market.files import MAX_PRICE_FILE_BYTES, parse_prices, read_prices
from clscore.market.series import Price, PriceSeries
from tests.support import shared_data

HEADER = "start_utc,minutes,eur_per_mwh\n"
CLEAN = HEADER + "2025-09-30T21:00Z,60,87.31\n2025-09-30T22:00Z,15,-0.70\n2025-09-30T22:30Z,15,1022.00\n"
START = datetime(2025, 9, 30, 21, tzinfo=UTC)


def parse_csv(text, source):
    return parse_prices(text.encode(), source).series


def test_mixed_resolution_with_a_gap():
    series = parse_csv(CLEAN, "prices.csv")
    assert next(iter(series)) == Price(START, 60, Decimal("87.31"))
    assert (series.start, series.end) == (START, START + timedelta(minutes=105))
    np.testing.assert_array_equal(
        series.quarter_hours(START - timedelta(minutes=15), 9),
        [np.nan, 87.31, 87.31, 87.31, 87.31, -0.7, np.nan, 1022, np.nan],
    )
    assert format_csv(series) == CLEAN


@given(st.lists(st.tuples(st.sampled_from([15, 30, 60]), st.integers(-(10**7), 10**7)), min_size=1))
def test_writing_and_reading_keeps_every_cent(prices):
    series = PriceSeries.from_rows((1_700_002_800 + 3600 * i, *price) for i, price in enumerate(prices))
    assert parse_csv(format_csv(series), "prices.csv") == series


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.encode("utf-16"),
        CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
        CLEAN.replace(",", ";").replace(".", ",").encode(),
        ("Prices\n\n" + CLEAN + ",,\n").encode(),
        CLEAN.replace("21:00Z", "23:00:00+02:00").encode(),
        CLEAN.replace("-0.70", "-0.7000000000000001").encode(),
        (CLEAN + "2025-09-30T21:00Z,60,87.31\n2025-09-30T22:15Z,15,\n").encode(),
    ],
)
def test_files_as_people_save_them(tmp_path, saved):
    (tmp_path / "prices.csv").write_bytes(saved)
    assert format_csv(read_prices(tmp_path / "prices.csv")) == CLEAN


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("a,b\n1,2", "line 1: no header found"),
        (HEADER, "has no prices"),
        (CLEAN + "01/02/2026 10:00,15,1", "line 5: start_utc could have the day or the month first"),
        (CLEAN + "2026-02-30T10:00Z,15,1", "line 5: start_utc must be a date and time"),
        (CLEAN + "2026-01-01T10:07Z,15,1", "line 5: the time must be on a quarter-hour"),
        (CLEAN + "2026-01-01T10:00Z,20,1", "line 5: a price must last 15, 30 or 60"),
        (CLEAN + "2026-01-01T10:00Z,15,inf", "line 5: eur_per_mwh must be a number"),
        (CLEAN + "2026-01-01T10:00Z,15,1e9", "line 5: the price must be within"),
        (HEADER + '2026-01-01T10:00Z,15,"1,022"', "line 2: eur_per_mwh could be 1022 or 1.022"),
        (CLEAN + "2026-01-01T10:00Z,15,87,31", "line 5: has 4 cells"),
        (CLEAN + "2025-09-30T21:45Z,15,1", "line 5: its time overlaps line 2"),
    ],
)
def test_errors_name_the_line(text, message):
    with pytest.raises(InputError, match=f"^prices.csv.* {message}"):
        parse_csv(text, "prices.csv")


def test_an_oversized_file_is_refused(tmp_path):
    with (tmp_path / "prices.csv").open("wb") as file:
        file.truncate(MAX_PRICE_FILE_BYTES + 1)
    with pytest.raises(InputError, match="limit of 128 MiB"):
        read_prices(tmp_path / "prices.csv")


def test_seven_real_years_keep_every_price():
    path = shared_data("prices/de_lu_2018-10_2026-02.csv")
    expected = [Decimal(line.split(",")[2]) for line in path.read_text().splitlines()[1:]]
    assert [price.eur_per_mwh for price in read_prices(path)] == expected
