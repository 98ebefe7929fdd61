import json
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import pytest

from clscore.errors import InputError
from clscore.market.calendar import DAY, day_start
from clscore.market.tariff import MarketPrice, Terms, read_tariff, switched, terms_at
from clscore.messages.prices import AssignedTariff, Prices
from clscore.times import BERLIN, QUARTER_HOUR
from steuerbox.model.prices import PriceCurve
from tests.rigs.real_prices import real_prices
from tests.support import shared_data

FILE = """version = 1
[[tariff]]
valid_from = 2026-01-01
name = "Dynamic"
energy = "spot"
surcharge_ct_per_kwh = 7.123
grid_fee_ct_per_kwh = 8.1
feed_in_ct_per_kwh = 7.94
feed_in_at_negative_prices = false
grid_fee_windows = [
  { name = "low", start = "23:00", end = "5:00", ct_per_kwh = 0.81, months = [1, 2, 3, 10, 11, 12] },
  { name = "high", start = "18:00", end = "20:00", ct_per_kwh = 14.2 },
]
"""


def local(*parts):
    return datetime(*parts, tzinfo=BERLIN).astimezone(UTC)


def fixed(ct, valid_from="2026-01-01", **fields):
    return Terms(valid_from=valid_from, energy="fixed", energy_ct_per_kwh=ct, vat_percent=0, **fields)


@pytest.fixture
def dynamic(tmp_path):
    (tmp_path / "tariff.toml").write_text(FILE)
    return read_tariff(tmp_path / "tariff.toml")


@pytest.mark.parametrize(
    ("moment", "spot", "register", "eur_per_kwh"),
    [
        (local(2026, 1, 5, 12), "87.31", "standard", "0.2850526"),  # (8.731 + 7.123 + 8.1) * 1.19
        (local(2026, 1, 5, 19, 45), "87.31", "high", "0.3576426"),
        (local(2026, 1, 5, 20), "87.31", "standard", "0.2850526"),
        (local(2026, 1, 5, 4, 45), "-250", "low", "-0.2030973"),
        (local(2026, 7, 5, 4, 45), "0", "standard", "0.1811537"),
    ],
)
def test_spot_with_modul_3_is_exact(dynamic, moment, spot, register, eur_per_kwh):
    rate = dynamic[0].rate_at(moment, MarketPrice(Decimal(spot)))
    assert (rate.register, rate.eur_per_kwh) == (register, Decimal(eur_per_kwh))


@pytest.mark.parametrize(
    ("day", "quarter_hours", "high_from_utc", "low"),
    [(date(2026, 3, 29), 92, 16, 20), (date(2026, 10, 25), 100, 17, 28), (date(2026, 10, 26), 96, 17, 24)],
)
def test_windows_follow_the_clock_on_the_days_it_changes(dynamic, day, quarter_hours, high_from_utc, low):
    start = day_start(day)
    prices = Prices(
        issued_at=start, start=start, eur_per_mwh=[0] * quarter_hours, known=[True] * quarter_hours
    )
    slots = PriceCurve.of(prices, dynamic).slots
    assert slots[-1].start + QUARTER_HOUR == day_start(day + DAY)
    high = datetime(day.year, day.month, day.day, high_from_utc, tzinfo=UTC)
    assert [s.start for s in slots if s.eur_per_kwh > 0.2] == [high + n * QUARTER_HOUR for n in range(8)]
    assert sum(slot.eur_per_kwh < 0.1 for slot in slots) == low


def test_time_of_use_by_weekday_and_holiday():
    weekend = {
        "name": "NT",
        "start": "00:00",
        "end": "24:00",
        "ct_per_kwh": 22,
        "days": ["sat", "sun", "holiday"],
    }
    night = {"name": "low", "start": "00:00", "end": "04:00", "ct_per_kwh": 1}
    terms = fixed(30, energy_windows=[weekend], grid_fee_windows=[night])
    assert [terms.rate_at(local(2026, 4, day, 12)).net_ct_per_kwh for day in range(2, 8)] == [
        30,
        22,
        22,
        22,
        22,
        30,
    ]
    assert terms.register_at(local(2026, 4, 4, 1)) == "NT+low"


def test_a_tibber_total_is_not_marked_up_and_equals_spot_with_its_surcharges():
    reply = json.loads(shared_data("price-files/tibber/de_2025-05-18_hourly.json").read_text())
    spot = real_prices()
    terms = Terms(valid_from="2025-01-01", energy="spot", surcharge_ct_per_kwh="15.68")
    for entry in reply["data"]["viewer"]["home"]["currentSubscription"]["priceInfo"]["today"]:
        start, total = datetime.fromisoformat(entry["startsAt"]), Decimal(str(entry["total"]))
        assert terms.rate_at(start, MarketPrice(total * 1000, retail=True)).eur_per_kwh == total
        (price,) = spot.between(start, start + QUARTER_HOUR)
        assert abs(terms.rate_at(start, MarketPrice(price.eur_per_mwh)).eur_per_kwh - total) < 0.0001


def test_the_curve_of_a_box(dynamic):
    start = local(2026, 1, 5, 12)
    fields = {"eur_per_mwh": [87.31, -1], "known": [True, False], "past_eur_per_mwh": [5, None, 0]}
    prices = Prices(issued_at=start, start=start, **fields)
    curve = PriceCurve.of(prices, dynamic)
    assert [(s.eur_per_kwh, s.feed_in_eur_per_kwh) for s in curve.slots] == [
        (0.1811537, 0.0794),
        (0.2850526, 0.0794),
        (0.1799637, 0),
    ]
    assert (curve.tariff, curve.known_until(start)) == ("Dynamic", start + QUARTER_HOUR)
    totals = PriceCurve.of(prices.model_copy(update={"retail": True}), dynamic)
    assert totals.at(start).eur_per_kwh == pytest.approx(0.08731)
    assert PriceCurve.of(None, dynamic, start).slots == ()
    assert PriceCurve.of(None, (fixed(30),), start).known_until(start) > start + timedelta(days=15)


def test_a_switch_leaves_the_past_alone():
    old, new = (fixed(30), fixed(31, "2026-09-01")), (fixed(20, "2025-01-01"), fixed(21, "2026-12-01"))
    both = switched(old, new, local(2026, 6, 1))
    rates = [terms_at(both, local(2026, month, 1)).energy_ct_per_kwh for month in (1, 5, 6, 9, 12)]
    assert rates == [30, 30, 20, 20, 21]
    assert terms_at(both, local(2025, 12, 31, 23, 45)) is None
    assert switched(old, old, local(2026, 6, 1)) == old


def test_a_tariff_travels_without_loss(dynamic):
    message = AssignedTariff(issued_at=local(2026, 1, 1), tariff=dynamic)
    assert AssignedTariff.decode(message.encode()) == message


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('start = "18:00"', 'start = "04:45"', "'low' from 23:00 and 'high' from 04:45 overlap"),
        ('"18:00"', '"18:10"', r"grid_fee_windows\[1\].start: must be a quarter-hour"),
        ('"18:00"', "18", "must be a time in quotes"),
        ("2026-01-01", '"01.01.2026"', r"tariff\[0\].valid_from: must be a day like"),
        ("2026-01-01", "2026", "valid_from: must be a day like"),
        ("2026-01-01", "0001-01-01", "valid_from: must lie between"),
        ('"spot"', '"fixed"', "energy_ct_per_kwh is needed"),
        ("7.123", '"7,123"', "surcharge_ct_per_kwh: must be a valid decimal"),
        ('"spot"', '"Spot"', r"energy: must be 'spot' or 'fixed' \(found 'Spot'\)$"),
        ("[1, 2, 3, 10, 11, 12]", "[]", "months: needs at least one entry"),
        ("7.123", "nan", "surcharge_ct_per_kwh: must be a finite number"),
        ("surcharge_ct", "surcharges_ct", "did you mean surcharge_ct_per_kwh"),
        (
            "[[tariff]]",
            '[[tariff]]\nvalid_from = 2026-01-01\nenergy = "spot"\n[[tariff]]',
            "two versions begin at",
        ),
    ],
)
def test_a_wrong_file_names_its_key(tmp_path, old, new, message):
    (tmp_path / "tariff.toml").write_text(FILE.replace(old, new))
    with pytest.raises(InputError, match=message):
        read_tariff(tmp_path / "tariff.toml")
