import json
import re
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from clscore.csv_export import CsvStyle
from clscore.errors import InputError
from clscore.market.tariff import MarketPrice, Terms, format_tariff
from clscore.records.audit import audit
from clscore.records.container import write_container
from clscore.records.dating import listed_within
from clscore.records.statement import Month, make_statement
from clscore.records.statement_file import read_claim, statement_csv
from clscore.records.verification import verify
from tests.rigs.records import (
    ANNA,
    BEN,
    opened,
    site,  # noqa: F401
)
from tests.support import run_here

JANUARY = Month(2026, 1)
HIGH = {"name": "high", "start": "17:00", "end": "17:15", "ct_per_kwh": "15"}
SPOT = (
    Terms(
        valid_from="2026-01-01",
        energy="spot",
        surcharge_ct_per_kwh="5",
        grid_fee_ct_per_kwh="10",
        grid_fee_windows=[HIGH],
        base_eur_per_month="10",
    ),
)
FIXED = (Terms(valid_from="2026-01-01", energy="fixed", energy_ct_per_kwh="30", vat_percent="0"),)
# From 16:45, 17:00 and 17:15 on German clocks.
PRICES = {
    datetime(2026, 1, 5, hour, minute, tzinfo=UTC): MarketPrice(Decimal(price))
    for hour, minute, price in [(15, 45, "100.01"), (16, 0, "200"), (16, 15, "-50")]
}


@pytest.fixture(scope="module")
def entries(tmp_path_factory):
    """Anna takes 1.2, 1.8 and 0.12 kWh in three quarter-hours; then Ben 0.12, and Anna 0.12 again."""
    with opened(tmp_path_factory.mktemp("site")) as site:
        for seconds, driver in ((1560, ANNA), (60, BEN), (60, ANNA)):
            site.charge(seconds, driver)
        return site.entries()


def annas_csv(entries, language=None):
    statement = make_statement(audit(entries), SPOT, PRICES, JANUARY, "anna")
    return statement_csv(statement, CsvStyle.for_spreadsheet(language))


def test_each_quarter_hour_has_its_own_price_and_only_the_total_is_rounded(entries):
    statement = make_statement(audit(entries), SPOT, PRICES, JANUARY, "anna")
    # 25.001, 40 and 10 ct, each with 19 % VAT.
    assert [line.eur for line in statement.lines] == list(
        map(Decimal, ["0.35701428", "0.8568", "0.01428", "0.01428"])
    )
    assert {name: register.kwh for name, register in statement.registers.items()} == {
        "high": Decimal("1.8"),
        "standard": Decimal("1.44"),
    }
    assert statement.total_eur == Decimal("1.24")
    assert make_statement(audit(entries), SPOT, PRICES, JANUARY).total_eur == Decimal("13.16")
    assert make_statement(audit(entries), SPOT, PRICES, Month(2026, 2), "anna").charges == []


def test_energy_without_an_auctioned_price_is_left_out_and_named(entries):
    statement = make_statement(audit(entries), SPOT, dict(list(PRICES.items())[:2]), JANUARY, "anna")
    assert (statement.total_eur, statement.unpriced_kwh) == (Decimal("1.21"), Decimal("0.24"))


def test_energy_between_distant_readings_gets_the_lowest_price(site):
    site.driver = ANNA
    site.cycle()
    site.wait(1600)
    site.charge(0)
    lines = make_statement(site.audit(), SPOT, PRICES).lines
    assert [line.kwh for line in lines] == [0, 0, Decimal("3.2")]


def test_a_wrong_clock_spoils_only_a_price_that_depends_on_time(site):
    site.time_status = "U"
    site.charge(600)
    assert [make_statement(site.audit(), each, PRICES).total_eur for each in (SPOT, FIXED)] == [
        0,
        Decimal("0.36"),
    ]


def test_the_repeated_hour_of_autumn_is_priced_twice(tmp_path):
    with opened(tmp_path, "2026-10-25T00:45:00+00:00") as site:
        site.charge(1800)
        statement = make_statement(site.audit(), FIXED, {}, Month(2026, 10), "anna")
        text = statement_csv(statement, CsvStyle())
        assert "2026-10-25T02:45:00+02:00" in text and "2026-10-25T02:00:00+01:00" in text
        assert verify(site.entries(), claim=read_claim(text.encode(), ""), tariff=FIXED).audit.ok


@pytest.mark.parametrize(("language", "encoding"), [(None, "utf-8"), ("de", "utf-8"), ("en", "utf-16")])
def test_a_statement_is_recomputed_from_one_drivers_records(entries, language, encoding):
    claim = read_claim(annas_csv(entries, language).encode(encoding), "")
    result = verify(entries[::2], claim=claim, tariff=SPOT)
    assert (result.audit.ok, result.statement.total_eur) == (True, Decimal("1.24"))
    assert "prices-from-statement" in {note.kind for note in result.notes}


@pytest.mark.parametrize(
    ("old", "new"), [(",1.24,", ",1.25,"), (",1.8,", ",1.9,"), (",200,", ",100,"), ("0.8568", "0.9")]
)
def test_a_changed_statement_is_found(entries, old, new):
    text = annas_csv(entries)
    assert old in text
    result = verify(entries, claim=read_claim(text.replace(old, new).encode(), ""), tariff=SPOT)
    assert {finding.kind for finding in result.audit.findings} == {"statement-differs"}


def findings(entries, rows):
    claim = read_claim("\n".join(map(",".join, rows)).encode(), "")
    return [finding.text for finding in verify(entries, claim=claim, tariff=SPOT).audit.findings]


@pytest.fixture
def rows(entries):
    text = statement_csv(make_statement(audit(entries), SPOT, PRICES, JANUARY), CsvStyle())
    return [line.split(",") for line in text.splitlines()]


def test_every_cell_is_checked(entries, rows):
    assert findings(entries, rows) == []
    others = {"row": "not-billable", "start": "2026-01-05T12:00:00+01:00", "market": "retail"}
    for row in rows[1:]:
        for column, (name, cell) in enumerate(zip(rows[0], row, strict=True)):
            if (cell, name) != ("total", "row"):
                row[column] = others.get(name, "77")
                assert findings(entries, rows), (name, row)
                row[column] = cell


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda rows: [*rows, rows[1]], "line 9 .* repeats an earlier row"),
        (lambda rows: [*rows, [*rows[1][:4], "T9", *rows[1][5:]]], "does not follow"),
        (lambda rows: [*rows[:-2], rows[-1]], "lacks a row .'base'"),
        (lambda rows: [rows[0], rows[2], rows[1], *rows[3:]], "line 3 .* out of order"),
        (lambda rows: [[*rows[0], "fee"], [*rows[1], "5"], *rows[2:]], "cannot be checked: 'fee'"),
    ],
)
def test_rows_and_columns_are_those_of_the_records(entries, rows, change, cause):
    (found,) = findings(entries, change(rows))
    assert re.search(cause, found)


def test_rounding_passes_and_a_title_is_named(entries):
    text = "Pay 99 EUR\n" + annas_csv(entries).replace("0.35701428", "0.36")
    checked = verify(entries, claim=read_claim(text.encode(), ""), tariff=SPOT).audit
    assert checked.ok and "Pay 99 EUR" in checked.notes[-1].text
    wrong = read_claim(text.replace("0.8568", "0.8569").encode(), "")
    assert not verify(entries, claim=wrong, tariff=SPOT).audit.ok


def test_a_charge_from_1970_goes_with_the_charge_before_it(site):
    site.charge(60)
    for year, month, status, driver in ((1970, 1, "U", BEN), (2026, 2, "S", ANNA)):
        site.now, site.time_status = site.now.replace(year=year, month=month), status
        site.charge(60, driver)
    months = JANUARY, Month(2026, 2), Month(1970, 1)
    journal, entries = site.metrology.journal, site.entries()
    listed = [
        [each.number for batch in journal.batches("charge", 1, m.span) for each in batch] for m in months
    ]
    assert listed == [[1, 2], [3], []]
    totals = [make_statement(audit(entries), FIXED, {}, month).total_eur for month in months]
    assert totals == [Decimal("0.07"), Decimal("0.04"), 0]
    assert make_statement(audit(entries), SPOT, PRICES, JANUARY).summary().not_billable == ["T2"]
    for tariff in (FIXED, SPOT):
        text = statement_csv(make_statement(audit(entries[1:2]), tariff, {}, JANUARY, "ben"), CsvStyle())
        for given_entries, is_noted in ((entries, False), (entries[1:2], True)):
            checked = verify(given_entries, claim=read_claim(text.encode(), ""), tariff=tariff).audit
            assert (checked.ok, "the month of T2" in str(checked.notes)) == (True, is_noted)


def test_a_first_charge_from_1970_goes_by_the_logbook():
    lost, january, march = (Month(*month).span[0] for month in ((1970, 2), (2026, 1), (2026, 3)))
    charges = [(1, lost), (2, march)]
    assert listed_within(JANUARY.span, charges, [january, lost, march]) == [1]
    assert listed_within(Month(2026, 3).span, charges, [lost]) == [1]


def test_a_charge_billed_without_its_record_is_found_even_at_the_end(entries):
    result = verify(entries[:2], claim=read_claim(annas_csv(entries).encode(), ""), tariff=SPOT)
    assert not result.audit.ok


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (("total", "base"), "0 rows named total"),
        (("1.8", "much"), "line 3: kwh must be a number"),
        (("row,", "x,"), "no header"),
    ],
)
def test_a_broken_statement_names_its_cause(entries, change, cause):
    with pytest.raises(InputError, match=cause):
        read_claim(annas_csv(entries).replace(*change).encode(), "statement.csv")


@given(st.data())
def test_any_change_to_the_boxs_own_records_is_found(entries, data):
    index = data.draw(st.integers(0, 2))
    record = entries[index].record
    at = data.draw(st.integers(len("OCMF|"), record.rindex("|") - 1))
    other = chr(ord(record[at]) ^ data.draw(st.integers(1, 255)))
    changed = entries[index]._replace(record=record[:at] + other + record[at + 1 :])
    assert not audit([*entries[:index], changed, *entries[index + 1 :]]).ok
    shuffled = data.draw(st.permutations(entries))
    assert audit(shuffled).ok == (shuffled == entries)
    assert not audit(entries[::2]).ok


def test_a_suppliers_totals_stay_totals_in_a_price_file(entries, tmp_path):
    today = [{"startsAt": start.isoformat(), "total": 0.3} for start in PRICES]
    reply = {"viewer": {"home": {"currentSubscription": {"priceInfo": {"today": today}}}}}
    statement = make_statement(
        audit(entries), SPOT, dict.fromkeys(PRICES, MarketPrice(Decimal(300), True)), JANUARY
    )
    files = {
        "statement": statement_csv(statement, CsvStyle()),
        "tariff": format_tariff(SPOT),
        "prices": json.dumps(reply),
    }
    for name, text in (files | {"records": write_container(entries)}).items():
        (tmp_path / name).write_text(text)
    done = run_here(
        "steuerbox", "verify", tmp_path / "records", *(f"--{name}={tmp_path / name}" for name in files)
    )
    assert done.returncode == 0 and "12.91 EUR" in done.stdout


def test_the_command_checks_the_prices_too_and_writes_a_report(entries, tmp_path):
    rows = [
        "start_utc,minutes,eur_per_mwh",
        "2026-01-05T15:45Z,15,100.01",
        "2026-01-05T16:00Z,15,100",
        "2026-01-05T16:15Z,15,-50",
    ]
    files = {"statement": annas_csv(entries), "tariff": format_tariff(SPOT), "prices": "\n".join(rows)}
    for name, text in (files | {"records": write_container(entries)}).items():
        (tmp_path / name).write_text(text)
    flags = [part for name in (*files, "report") for part in (f"--{name}", tmp_path / name)]
    done = run_here(
        "steuerbox",
        "verify",
        tmp_path / "records",
        *flags,
        "--json",
        "--by",
        "charge-point",
        "--language",
        "de",
    )
    assert (done.returncode, json.loads(done.stdout)["statement"]["total_eur"]) == (1, "1.03")
    report = (tmp_path / "report").read_text()
    assert "Die Abrechnung weicht von den Datensätzen ab" in report and "box garage · 3,360 kWh" in report
