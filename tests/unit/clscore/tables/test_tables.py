import io
import zipfile
from datetime import datetime
from decimal import Decimal

import openpyxl
import pytest

from clscore.errors import InputError
from clscore.tables.cells import CellError
from clscore.tables.moments import parse_moments
from clscore.tables.numbers import parse_numbers
from clscore.tables.table import heading_key, parse_table

CLEAN = "name,at,kwh\nMüller,2026-01-31 23:00,1234.5\n"
AT = datetime.fromisoformat("2026-01-31 23:00")


def parse(data):
    return parse_table(data, "t", lambda cells: "kwh" in map(heading_key, cells), "a column kwh")


def workbook(*sheets):
    book = openpyxl.Workbook()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize(
    ("data", "line"),
    [
        (CLEAN.encode("utf-16"), 2),
        (CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("cp1252"), 2),
        ("sep=;\nMay, all\n\nName;At;kWh\n;;\nMüller;31.01.26 23:00;1.234,5;\nName;At;kWh".encode(), 6),
        ('"name,""at"",""kwh"""\n"Müller,""Jan 31, 2026 11:00 PM"",""1,234.5"""\n'.encode(), 2),
        (
            workbook([["notes"]], [["Title"], [], [None, "name", "at", "kwh"], [None, "Müller", AT, 1234.5]]),
            4,
        ),
        (workbook([[line] for line in CLEAN.splitlines()]), 2),
    ],
    ids=["utf-16", "tabs", "german", "wrapped", "xlsx", "csv in xlsx"],
)
def test_every_way_of_saving_gives_the_same(data, line):
    table = parse(data)
    assert [number for number, _ in table.rows] == [line]
    assert table.cells(table.column("name")) == ["Müller"]
    assert table.moments(table.column("at")) == [AT]
    assert table.numbers(table.column("kwh")) == [Decimal("1234.5")]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["1,234", "2,5"], ["1.234", "2.5"]),
        (["1,234", "2.5"], ["1234", "2.5"]),
        (["−1 234,5 €", "(2)", "1'000.5", "1E-2"], ["-1234.5", "-2", "1000.5", "0.01"]),
    ],
)
def test_numbers(cells, expected):
    assert parse_numbers([*cells, "-", ""]) == [*map(Decimal, expected), None, None]


def test_what_is_ambiguous_is_refused():
    with pytest.raises(CellError, match=r"could be 1234 or 1\.2340"):
        parse_numbers(["7", "1.234"])
    with pytest.raises(CellError, match="day or the month first"):
        parse_moments(["01/02/2026 10:00"])
    assert parse_moments(["01/02/2026", "01/31/2026 23:00"])[0].month == 1
    assert parse_moments(["01/02/2026", "02/02/2026"], consecutive=True)[0].month == 2


@pytest.mark.parametrize(
    "cell", ["Sa, 31. Januar 2026 23:00 Uhr", "31-Jan-26 11:00:00 pm", "2026/1/31 23:00", "46053,95833"]
)
def test_spellings_of_a_time(cell):
    assert parse_moments([cell]) == [AT]


def test_a_zip_bomb_is_refused_unopened():
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as archive:
        archive.writestr("xl/workbook.xml", "<a/>")
        archive.infolist()[0].file_size = 2**30
    with pytest.raises(InputError, match="limit of 128 MiB"):
        parse(saved.getvalue())


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"a,b\n1,2", "line 1: no header found; expected a column kwh"),
        (b"a,kwh\n\n1,2,5", "line 3: has 3 cells"),
        (b"a,kwh\n1,x", "line 2: kwh must be a number"),
        (workbook([["a", "kwh"], [1, "=A2"]]), "line 2: .*formula without a saved result"),
        (workbook([["a", "kwh"]])[:-99], "damaged"),
        (workbook([["a", "kwh"]], [["a", "kwh"]]), "each hold a table"),
    ],
    ids=range(6),
)
def test_errors_name_place_and_cause(data, message):
    with pytest.raises(InputError, match=message):
        parse(data).numbers(1)
