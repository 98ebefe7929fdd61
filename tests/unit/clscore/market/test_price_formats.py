import io
import json
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pytest

from clscore.errors import InputError
from clscore.market.canonical import format_csv
from clscore.market.files import parse_prices, read_price_file, read_prices
from clscore.times import BERLIN
from tests.support import run_here, shared_data

# Rows, zone, and how it compares with the DE-LU prices.
REAL = {
    "awattar/at_2025-10-26.json": (24, "AT", None),
    "awattar/de_2025-08-02.json": (17, "DE-LU", "equal"),
    "energy_charts/api_2024-10-27.json": (25, None, "equal"),
    "energy_charts/api_2024-12-10_eos.json": (48, None, "equal"),
    "energy_charts/api_2025-09-30.json": (24, None, "equal"),
    "energy_charts/api_2025-10-26.json": (100, None, "equal"),
    "energy_charts/csv_de_2023_EXAA_15min.csv": (35_040, "DE-LU", "exaa"),
    "energy_charts/csv_en_2019.csv": (8760, None, "equal"),
    "energy_charts/csv_en_2025_week39.csv": (72, "DE-LU", "equal"),
    "entsoe/a44_BE_2024-10-06_mixed.xml": (216, "BE", None),
    "entsoe/a44_DE-LU_2024-10-06_60M_and_15M.xml": (48, "DE-LU", "equal"),
    "entsoe/a44_DE-LU_2026-02-02_two_sequences.xml": (192, "DE-LU", "equal"),
    "entsoe/a44_FR_2023-05-07_A01.xml": (48, "FR", None),
    "entsoe/csv_new_FI_2024.csv": (8784, "FI", None),
    "entsoe/csv_old_AT_2022_excel_mangled.csv": (4943, "AT", None),
    "entsoe/csv_old_DE-LU_2023_15min_EXAA.csv": (35_040, "DE-LU", "exaa"),
    "entsoe/csv_old_PL_2022.csv": (8760, "PL", None),
    "smard/4169_DE_hour_1759096800000.json": (168, None, "equal"),
    "smard/4169_DE_quarterhour_1759096800000.json": (672, None, "equal"),
    "smard/csv_de_new_2025-01_2026-02_hour.csv": (10_176, "DE-LU", "equal"),
    "smard/csv_de_old_2022_week1.csv": (168, "DE-LU", "equal"),
    "smard/csv_en_new_2023-01_2025-03_hour.csv": (19_056, "DE-LU", "equal"),
    "smard/csv_en_old_2018_2019.csv": (10_969, "DE-LU", "equal"),
    "tibber/2025-09-19_quarter_hourly.json": (192, None, "retail"),
    "tibber/de_2025-05-18_hourly.json": (48, None, "retail"),
    "tibber/nodered_2021-10-11_homes.json": (48, None, "retail"),
}


@pytest.fixture(scope="module")
def reference():
    return read_prices(shared_data("prices/de_lu_2018-10_2026-02.csv"))


@pytest.mark.parametrize("name", REAL)
def test_real_files(name, reference):
    count, zone, kind = REAL[name]
    reading = read_price_file(shared_data(f"price-files/{name}"))
    series = reading.series
    assert (len(series), reading.zone, reading.retail) == (count, zone, kind == "retail")
    assert ("EXAA" in " ".join(reading.warnings)) == (kind == "exaa")
    _, minutes, cents = np.array(series.rows()).T
    assert timedelta(minutes=int(minutes.sum())) == series.end - series.start
    if kind == "equal":
        # An hourly price since October 2025 is the rounded mean of four.
        quarters = reference.quarter_hours(series.start, minutes.sum() // 15).reshape(count, -1)
        np.testing.assert_allclose(cents, quarters.mean(axis=1) * 100, rtol=0, atol=0.51)


@pytest.mark.parametrize(
    ("zone", "name"), [("AT", "csv_old_AT_2022_excel_mangled"), ("pl", "csv_old_PL_2022")]
)
def test_other_zones_agree_between_smard_and_entsoe(zone, name):
    smard = read_price_file(shared_data("price-files/smard/csv_de_old_2022_week1.csv"), zone).series
    assert read_prices(shared_data(f"price-files/entsoe/{name}.csv")).between(smard.start, smard.end) == smard


def rows(text, **options):
    data = text if isinstance(text, bytes) else text.encode()
    return format_csv(parse_prices(data, "f", **options).series).splitlines()[1:]


def entsoe_span(start, end):
    return f"{start:%d/%m/%Y %H:%M:%S} ({start:%Z}) - {end:%d/%m/%Y %H:%M:%S} ({end:%Z})"


LAYOUTS = {
    "Datum von;Datum bis;Belgien [€/MWh];Deutschland/Luxemburg [€/MWh] Originalauflösungen": (
        lambda start, end, price: f"{start:%d.%m.%Y %H:%M};{end:%d.%m.%Y %H:%M};1;{price},00"
    ),
    "Datum;Anfang;Ende;Deutschland/Luxemburg [€/MWh]": (
        lambda start, end, price: f"{start:%d.%m.%y;%H:%M};{end:%H:%M};{price}"
    ),
    "Date,Time of day,Germany/Luxembourg[€/MWh]": lambda start, _, price: (
        f"{start:%m/%d/%Y,%I:%M %p},{price}"
    ),
    "Date (GMT+1),Day Ahead Auction (DE-LU)\n,EUR/MWh": lambda start, _, price: (
        f"{start:%Y-%m-%d %H:%M},{price}"
    ),
    "MTU (CET/CEST),Day-ahead Price [EUR/MWh],Currency,BZN|DE-LU": (
        lambda start, end, price: f"{start:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M},{price},EUR"
    ),
    "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Price (EUR/MWh)": (
        lambda start, end, price: "\n".join(
            f"{entsoe_span(start, end)},BZN|{zone},Sequence Sequence {sequence},{value},7"
            for zone, sequence, value in (("AT", 1, 5), ("DE-LU", 2, 6), ("DE-LU", 1, price))
        )
    ),
    "Zeit (UTC)\tct/kWh": lambda start, _, price: f"{start.astimezone(UTC):%d.%m.%Y %H:%M}\t{price / 10}",
    "Datum;von;Zeitzone von;Spotmarktpreis in ct/kWh": (
        lambda start, _, price: f"{start:%d.%m.%Y;%H:%M;%Z};" + f"{price / 10:.3f}".replace(".", ",")
    ),
    "": lambda start, _, price: f"{start.isoformat()};{price}",
}


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("minutes", [15, 60])
@pytest.mark.parametrize("day", ["2026-03-28", "2026-10-24"])
@pytest.mark.parametrize("header", LAYOUTS, ids=range(len(LAYOUTS)))
def test_clock_changes_in_every_layout(header, day, minutes, order):
    first, step = datetime.fromisoformat(f"{day}T22:00Z"), timedelta(minutes=minutes)
    starts = {first + n * step: n - 3 for n in range(6 * 60 // minutes + 2)}
    lines = [
        LAYOUTS[header](s.astimezone(BERLIN), (s + step).astimezone(BERLIN), p) for s, p in starts.items()
    ]
    expected = [f"{start:%Y-%m-%dT%H:%MZ},{minutes},{price}.00" for start, price in starts.items()]
    assert rows("\n".join([header, *lines[::order]])) == expected


def test_a_missing_quarter_hour_stays_a_gap():
    times = ("10:00", "10:30", "11:00", "11:15")
    assert rows("utc,EUR/MWh\n" + "".join(f"2026-01-05 {time},1\n" for time in times)) == [
        f"2026-01-05T{time}Z,15,1.00" for time in times
    ]


def test_hourly_prices_beside_quarter_hourly_columns():
    lines = (f"2024-01-05T0{n // 4}:{n % 4 * 15:02}+01:00,9,{'' if n % 4 else n}" for n in range(4, 16))
    found = rows("\n".join(["Date (GMT+1),Load,Day Ahead Auction", ",Power (MW),Price (EUR/MWh)", *lines]))
    assert found == [f"2024-01-05T0{hour}:00Z,60,{4 * hour + 4}.00" for hour in range(3)]


@pytest.mark.parametrize("stray", range(5))
def test_a_stray_offset_is_mended_wherever_it_stands(stray):
    lines = (f"2019-03-01T0{hour + 1}:00+0{int(hour != stray)}:00,{hour}" for hour in range(5))
    found = rows("\n".join(["Date (GMT+1),Day Ahead Auction EUR/MWh", *lines]))
    assert found == [f"2019-03-01T0{hour}:00Z,60,{hour}.00" for hour in range(5)]


def test_a_workbook_with_dates_and_three_decimals():
    book = openpyxl.Workbook()
    book.active.append(["Zeit", "Preis (Ct/K Wh)"])
    for hour in (1, 2):
        book.active.append([datetime.fromisoformat(f"2026-01-05 0{hour}:00"), 8.731])
    book.save(saved := io.BytesIO())
    assert rows(saved.getvalue()) == ["2026-01-05T00:00Z,60,87.31", "2026-01-05T01:00Z,60,87.31"]


@pytest.mark.parametrize("encoding", ["cp1252", "mac_roman", "iso8859-15", "latin-1"])
def test_code_pages_and_three_decimals(encoding):
    text = "Datum;Uhrzeit;Deutschland/Luxemburg[€/MWh]\n05.01.2026;01:00;87,310\n05.01.2026;02:00;1,500"
    assert rows(text.encode(encoding, "replace")) == [
        "2026-01-05T00:00Z,60,87.31",
        "2026-01-05T01:00Z,60,1.50",
    ]


def test_tibber_totals_are_per_kwh():
    today = [{"startsAt": f"2026-01-05T0{hour}:00:00.000+01:00", "total": 0.3275} for hour in (1, 2)]
    reply = {"data": {"viewer": {"home": {"currentSubscription": {"priceInfo": {"today": today}}}}}}
    assert rows(json.dumps(reply)) == ["2026-01-05T00:00Z,60,327.50", "2026-01-05T01:00Z,60,327.50"]


def a44(end):
    return f"""<Publication_MarketDocument><TimeSeries><curveType>A03</curveType><Period><timeInterval>
    <start>2026-01-05T23:00Z</start><end>{end}</end></timeInterval><resolution>PT15M</resolution>
    <Point><position>1</position><price.amount>1</price.amount></Point></Period></TimeSeries>
    </Publication_MarketDocument>"""


TWO_HOURS = "2026-01-05 10:00,0.31\n2026-01-05 11:00,0.29\n"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,price\n" + TWO_HOURS, "line 1: names no unit"),
        ("time,load\n" + TWO_HOURS, "line 1: no heading names a price"),
        ("time,price per kWh\n" + TWO_HOURS, "line 1: .* names no currency"),
        ("time,PLN/MWh\n" + TWO_HOURS, "line 1: prices must be in EUR"),
        ("time,EUR/MWh\n2026-01-05,1\n2026-01-06,2", "line 2: cannot tell how long"),
        ("time,EUR/MWh\n2026-03-29 01:00,1\n2026-03-29 02:00,2", "line 3: this time does not exist"),
        ("time,EUR/MWh\n" + "".join(f"2026-10-25 0{h}:00,1\n" for h in (1, 2, 3)), "line 3: clocks go back"),
        ("time;EUR/MWh\n05.01.2026 10:00;12. Mai", "line 2: EUR/MWh must be a number"),
        ("Datum;Polen [€/MWh];Belgien [€/MWh]\n05.01.2026 10:00;1;2", "no prices for DE-LU.*PL, BE"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "line 1: XML with a DOCTYPE"),
        (a44("2190-01-01T00:00Z"), "line 1: end must be"),
        (a44("2026-01-06T00:00Z")[:-9], "line 4: XML is damaged"),
        ('{"unix_seconds": [1767654000, 1767657600], "price": [1]}', "has 1 entries"),
        ("[" * 100_000, "nested too deeply"),
    ],
    ids=lambda value: value[:20],
)
def test_what_cannot_be_read_for_sure_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        rows(text)


def test_a_row_with_a_currency_is_not_taken_for_a_line_of_units():
    lines = [f"Jan 5, 2026 {hour}:00;-5;EUR" for hour in (10, 11)]
    assert len(rows("\n".join(["time (UTC);price per MWh;currency", *lines]))) == 2


def priced(heading, cells="28.54"):
    return f"time (UTC),{heading}\n" + "".join(f"2026-01-05 {hour}:00,{cells}\n" for hour in (10, 11))


@pytest.mark.parametrize(
    ("heading", "cells", "price"),
    [
        *(
            (name, "28.54", "285.40")
            for name in ("Preis ct", "Cent", "PriceCt", "kWh-Preis (Eurocent)", "c/kWh")
        ),
        ("Cent je Kilowattstunde", "28.54", "285.40"),
        ("price\n,ct", "28.54", "285.40"),
        ("ct/MWh", "2854", "28.54"),
        ("kWh-Preis in €", "0.28", "280.00"),
        ("price,unit", "28.54,ct", "285.40"),
        ("price per kWh,currency", "0.28,EUR", "280.00"),
        ("price,currency,price unit", "0.28,EUR,kWh", "280.00"),
        ("DKK/MWh,EUR/MWh", "213,28.54", "28.54"),
    ],
)
def test_units_are_converted_wherever_they_stand(heading, cells, price):
    assert rows(priced(heading, cells))[0] == f"2026-01-05T10:00Z,60,{price}"


@pytest.mark.parametrize(
    "text",
    [
        *map(priced, ("SpotPriceDKK", "spotpricedkk", "price (PLN)", "SEK_price", "Preis CHF", "£", "öre")),
        *map(priced, ("price p/kWh", "Preis Rp.", "price [zł]", "øre per kWh", "price\n,NOK", "MXN/MWh")),
        priced("price,unit", "28.54,DKK"),
        priced("EUR/MWh,Einheit", "28.54,öre/kWh"),
        priced("price,Währung", "28.54,MXN"),
        "All prices in SEK\n" + priced("price"),
    ],
)
def test_another_currency_is_refused_wherever_it_stands(text):
    with pytest.raises(InputError, match=r"prices must be in EUR.*found"):
        rows(text)


@pytest.mark.parametrize(
    ("header", "line", "areas"),
    [
        (
            "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR",
            "2024-02-22 {0}:00;2024-02-22 {1}:00;{2};414,540000;{3},500000",
            ("DK1", "DE", "SYSTEM"),
        ),
        (
            "Country,ISO3 Code,Datetime (UTC),Datetime (Local),Price (EUR/MWhe)",
            "{2},XXX,2024-02-22 {0}:00:00,2024-02-22 {1}:00:00,{3}.5",
            ("Spain", "Germany", "Greece"),
        ),
    ],
)
def test_energinet_and_ember_by_zone(header, line, areas):
    lines = [line.format(h, h + 1, area, price) for price, area in enumerate(areas) for h in (10, 11)]
    text = "\n".join([header, *lines])
    assert rows(text)[0] == "2024-02-22T10:00Z,60,1.50"
    assert rows(text, zone=areas[0])[0] == "2024-02-22T10:00Z,60,0.50"
    with pytest.raises(InputError, match="no prices for AT; choose one of its zones"):
        rows(text, zone="AT")


def test_the_command(tmp_path):
    (path := tmp_path / "p.txt").write_text("time,price\n" + TWO_HOURS)
    done = run_here("emt_backend", "prices", "read", path, "--unit", "eur/kwh")
    assert done.stdout.splitlines()[1:] == ["2026-01-05T09:00Z,60,310.00", "2026-01-05T10:00Z,60,290.00"]
    assert "German time" in done.stderr
