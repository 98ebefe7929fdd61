"""Price files, and the tables that they and other files come in."""

from collections.abc import Iterator
from datetime import timedelta
from unittest.mock import patch

from bench.fuzz.target import NOW, as_file, joined, target, zipped
from clscore.errors import InputError
from clscore.market.canonical import format_csv
from clscore.market.files import parse_prices
from clscore.tables.table import parse_table
from clslab.replay.charges import read_charges
from emt_backend.boxes.enrolment_file import parse_enrolments

_STARTS = [NOW + timedelta(hours=hour) for hour in range(3)]
_UNIX_S = [int(start.timestamp()) for start in _STARTS]
_HOUR = timedelta(hours=1)


def _read_prices(data: bytes) -> None:
    series = parse_prices(data, "input").series
    written = format_csv(series)
    assert written.count("\n") > 1


def _price_tables() -> Iterator[str]:
    span = "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M}"
    for header, row in (
        ("start_utc,minutes,eur_per_mwh", "{0:%Y-%m-%dT%H:%MZ},60,87.31"),
        (
            "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh]",
            "{0:%d.%m.%Y %H:%M};{1:%d.%m.%Y %H:%M};1.087,3",
        ),
        ("Date (GMT+1),Day Ahead Auction (DE-LU)\n,EUR/MWh", "{0:%Y-%m-%dT%H:%M}+01:00,-5.5"),
        ("MTU (CET/CEST),Day-ahead Price [EUR/MWh],Currency,BZN|DE-LU", f'"{span}","87.31","EUR"'),
        ("Datum\tUhrzeit\tPreis ct/kWh", "{0:%d.%m.%Y}\t{0:%H:%M}\t8,73"),
    ):
        yield "\n".join([header, *(row.format(start, start + _HOUR) for start in _STARTS)]) + "\n"


@target(_price_tables, InputError)
def price_tables(data: bytes) -> None:
    _read_prices(data)


def _price_replies() -> Iterator[bytes]:
    hours = [{"start_timestamp": at * 1000, "end_timestamp": (at + 3600) * 1000} for at in _UNIX_S]
    today = [{"startsAt": start.isoformat(), "total": 0.31, "currency": "EUR"} for start in _STARTS]
    yield joined({"unix_seconds": _UNIX_S, "price": [87.31, None, -5], "unit": "EUR/MWh"})
    yield joined({"series": [[at * 1000, 87.31] for at in _UNIX_S]})
    yield joined({"data": [hour | {"marketprice": 87.31, "unit": "Eur/MWh"} for hour in hours]})
    yield joined({"data": {"viewer": {"homes": [{"currentSubscription": {"priceInfo": {"today": today}}}]}}})


@target(_price_replies, InputError)
def price_replies(data: bytes) -> None:
    _read_prices(data)


_A44 = """<?xml version="1.0"?>
<Publication_MarketDocument><type>A44</type>
<TimeSeries><in_Domain.mRID>10Y1001A1001A82H</in_Domain.mRID><curveType>A03</curveType>
<Period><timeInterval><start>2026-01-05T23:00Z</start><end>2026-01-06T00:00Z</end></timeInterval>
<resolution>PT15M</resolution>
<Point><position>1</position><price.amount>87.31</price.amount></Point>
<Point><position>3</position><price.amount>-5</price.amount></Point>
</Period></TimeSeries></Publication_MarketDocument>"""


@target(lambda: [_A44], InputError)
def price_xml(data: bytes) -> None:
    # Two dates can ask for the full limit of a million prices, which takes seconds to reach.
    with patch("clscore.market.formats.a44.MAX_PRICES", 2000):
        _read_prices(data)


_WORKBOOK = joined(
    'xl/workbook.xml\n<workbook xmlns:r="r"><workbookPr date1904="0"/>'
    '<sheet name="A" r:id="1" state="visible"/></workbook>',
    'xl/_rels/workbook.xml.rels\n<all><Relationship Id="1" Target="sheet.xml"/></all>',
    "xl/sharedStrings.xml\n<sst><si><t>time</t></si><si><t>value</t><rPh><t>x</t></rPh></si></sst>",
    'xl/styles.xml\n<styles><numFmt numFmtId="170" formatCode="dd.mm.yy hh:mm"/>'
    '<cellXfs><xf numFmtId="0"/><xf numFmtId="170"/></cellXfs></styles>',
    'xl/sheet.xml\n<data><row r="1"><c r="A1" t="s"><v>0</v></c><c r="B1" t="s"><v>1</v></c></row>\n'
    '<row r="2"><c r="A2" s="1"><v>46027.75</v></c><c r="B2"><f>1+1</f><v>87.31</v></c></row>\n'
    '<row><c t="inlineStr"><t>05.01.2026 19:00</t></c><c t="n"><v>-5</v></c></row></data>',
)


def _read_table(data: bytes) -> None:
    table = parse_table(data, "input", lambda cells: "time" in cells, "a column named time")
    if len(table.header) > 1:
        table.numbers(1)
        table.moments(0)


def _tables() -> Iterator[bytes | str]:
    text = 'time;value\r\n05.01.2026 18:00;"1.234,5"\r\n13.01.2026 24:00;-0,5\r\n'
    yield from (text, text.encode("utf-16"), "sep=;\n" + text, zipped(_WORKBOOK))
    yield "time,value\n1/13/2026 6:00 PM,1e3\n1/14/2026 12:00 AM,.5\n"
    yield "time\tvalue\n2026-01-05T18:00:00+01:00\t5\n2026-01-05T19:00:00Z\t\n"


@target(_tables, InputError)
def tables(data: bytes) -> None:
    _read_table(data)


@target(lambda: [_WORKBOOK], InputError)
def xlsx(data: bytes) -> None:
    _read_table(zipped(data))


_ENROLMENTS = """gateway;id;label;netzgebiet;abgang;tags;minimum_kw;secret
E LAB 00 0000 0001;box-1;Haus 1;north;f1;"a, b";4,2;
ELAB0000000002.smgw;;;;;;4200 W;0123456789abcdef0123
"""


@target(lambda: [_ENROLMENTS], InputError)
def enrolments(data: bytes) -> None:
    parse_enrolments(data, "input")


_CHARGES = """arrival;departure;energy_kwh;site
2026-01-05 18:00;2026-01-06 07:00;12,5;a
2026-01-06 18:00;2026-01-06 19:30;3;b
"""


@target(lambda: [_CHARGES], InputError)
def recorded_charges(data: bytes) -> None:
    read_charges(as_file(data))
