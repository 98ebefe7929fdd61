"""Babel is the witness for what the pages do without it."""

import gettext
import io
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from babel.dates import format_date
from babel.messages.mofile import write_mo
from babel.messages.pofile import read_po
from babel.numbers import format_currency, format_decimal
from hypothesis import example, given
from hypothesis import strategies as st

from steuerbox_web import formats
from steuerbox_web.catalogue import Catalogue
from steuerbox_web.i18n import LOCALE_DIR, language


@pytest.fixture(params=["de", "en"])
def code(request):
    token = language.set(request.param)
    yield request.param
    language.reset(token)


def test_every_message_is_read_as_babel_and_gettext_read_it():
    for path in LOCALE_DIR.glob("*/*.po"):
        messages = read_po(io.BytesIO(path.read_bytes()), locale="de")
        write_mo(compiled := io.BytesIO(), messages)
        theirs, ours = gettext.GNUTranslations(io.BytesIO(compiled.getvalue())), Catalogue([path])
        for message in filter(lambda each: each.id, messages):
            if message.context:
                calls = [("pgettext", message.context, message.id)]
            elif message.pluralizable:
                calls = [("ngettext", *message.id, count) for count in (0, 1, 2)]
            else:
                calls = [("gettext", message.id)]
            for name, *arguments in [*calls, ("gettext", "unknown"), ("ngettext", "one", "many", 0)]:
                assert getattr(ours, name)(*arguments) == getattr(theirs, name)(*arguments)


@given(amount=st.decimals(-(10**9), 10**9, places=2).filter(bool), value=st.floats(-1e9, 1e9))
@example(amount=Decimal("-1234.50"), value=0.0000025)
def test_numbers_are_written_as_babel_writes_them(code, amount, value):
    assert formats.number(amount, 2) == format_decimal(amount, "#,##0.00", locale=code)
    assert formats.money(amount) == format_currency(amount, "EUR", locale=code)
    for each in (amount, value, 100, 0):
        assert formats.typed_number(each) == format_decimal(each, "0.######", locale=code)


def test_days_are_written_as_babel_writes_them(code):
    for noon in (datetime(2026, 1, 1, 12, tzinfo=UTC) + timedelta(days=10 * step) for step in range(37)):
        assert formats.weekday(noon) == format_date(noon, "EEE", locale=code)
        assert formats.day(noon) == format_date(noon, "dd.MM.y" if code == "de" else "d MMM y", locale=code)
        assert formats.month_name(noon.year, noon.month) == format_date(noon, "LLLL y", locale=code)
