from datetime import UTC, datetime, time, timedelta
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from steuerbox_web import formats
from steuerbox_web.forms import Form
from steuerbox_web.i18n import language


@pytest.fixture
def german():
    previous = language.set("de")
    yield
    language.reset(previous)


@pytest.mark.parametrize(
    ("typed", "value"),
    [
        ("7,5", 7.5),
        (" 7.5 ", 7.5),
        (",5", 0.5),
        ("0.125", 0.125),
        ("7,125", 7.125),
        ("1.234,5", 1234.5),
        ("1,234.5", 1234.5),
        ("4 200", 4200),
        ("−3", -3),
    ],
)
def test_numbers_are_read_as_people_type_them(german, typed, value):
    assert Form({"x": typed}).number("x", -10, 5000) == value


@pytest.mark.parametrize("typed", ["", "nan", "inf", "1e3", "1_0", "7,5,1", "1.2.3", "٣", "5001", "9" * 400])
def test_what_is_no_number_in_range_is_kept_and_explained(typed):
    form = Form({"x": typed})
    assert form.number("x", 0, 5000) is None
    assert (form.values, list(form.errors)) == ({"x": typed}, ["x"])


def test_a_separator_that_could_mean_thousands_is_questioned(german):
    form = Form({"x": "4.200"})
    assert form.number("x", 0, 5000) is None
    assert form.errors == {"x": "Meinen Sie 4200 oder 4,2?"}


@given(st.text("0123456789.,:-+T e", max_size=20) | st.text())
def test_each_reader_gives_a_value_or_a_message(typed):
    for read in (lambda form, name: form.number(name, 0, 99), Form.clock_time, Form.moment, Form.text):
        form = Form({"x": typed})
        assert (read(form, "x") is None) == bool(form.errors)


@pytest.mark.parametrize(
    ("typed", "value"), [("7", time(7)), ("07:30", time(7, 30)), ("7.30", time(7, 30)), ("24:00", None)]
)
def test_clock_times(typed, value):
    assert Form({"x": typed}).clock_time("x") == value


def test_figures_follow_the_language(german):
    assert formats.money(Decimal("1234.565")) == "1.234,57\xa0€"
    assert [formats.kw(11040), formats.kw(-4), formats.kw(None)] == ["11,0\xa0kW", "0,0\xa0kW", "–"]


def test_times_are_german_and_tell_the_repeated_hour_apart(german):
    evening = datetime(2026, 10, 24, 20, tzinfo=UTC)
    shown = [formats.when(evening + timedelta(hours=hours), evening) for hours in (1, 4.5, 5.5, 48, 240)]
    assert shown == ["23:00", "morgen 02:30\xa0MESZ", "morgen 02:30\xa0MEZ", "Mo. 21:00", "03.11.2026 21:00"]


@pytest.mark.parametrize(
    ("now", "typed", "meant"),
    [
        ("2027-03-27T20:00Z", "2027-03-28T02:30", "2027-03-28T01:00Z"),
        ("2026-10-24T20:00Z", "2026-10-25T02:30", "2026-10-25T00:30Z"),
        ("2026-10-25T00:40Z", "2026-10-25T02:30", "2026-10-25T00:30Z"),
        ("2026-10-25T01:10Z", "2026-10-25T02:30", "2026-10-25T01:30Z"),
        ("2026-10-25T01:10Z", "2026-10-25T04:00", "2026-10-25T03:00Z"),
    ],
)
def test_half_past_two_on_the_nights_of_a_clock_change(monkeypatch, now, typed, meant):
    monkeypatch.setattr("steuerbox_web.forms.utc_now", lambda: datetime.fromisoformat(now))
    assert Form({"x": typed}).moment("x") == datetime.fromisoformat(meant)
