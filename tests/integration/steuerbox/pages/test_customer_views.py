import subprocess
import sys
import tomllib
from datetime import UTC, datetime, time, timedelta
from types import SimpleNamespace

import httpx
import pytest

from steuerbox.model.charge_requests import DefaultRequest
from steuerbox.model.reasons import Cap, Reason
from steuerbox.model.status import DeviceState
from steuerbox.pages.app import create_app
from steuerbox.pages.charge_forms import default_form, read_default, read_request, usual_charge
from steuerbox.pages.wording import device_phrase, sentence
from steuerbox.runtime.status import box_status
from steuerbox.store.control_state import PastCharge
from steuerbox_web.forms import Form
from steuerbox_web.passwords import password_matches
from steuerbox_web.settings import WebSettings
from tests.rigs.statuses import NOW, REQUEST, FixedBox, charger
from tests.rigs.virtual_home import HEAT_PUMP, VirtualHome
from tests.rigs.virtual_site import minutes


async def home_page(box, state_dir, path="/"):
    settings = WebSettings()
    transport = httpx.ASGITransport(create_app(box, settings, state_dir))
    headers = {"Authorization": f"Bearer {settings.resolve_token(state_dir)}"}
    async with httpx.AsyncClient(transport=transport, headers=headers) as client:
        return (await client.get(f"http://127.0.0.1{path}")).raise_for_status().text


def test_every_reason_has_a_sentence_of_its_own():
    reasons = list(Reason)
    of_wallboxes, of_others = reasons[: reasons.index(Reason.FREE)], reasons[reasons.index(Reason.OFFLINE) :]
    for max_a in (0, 8):
        assert len({sentence(charger(Cap(max_a, each)), NOW) for each in of_wallboxes}) == len(of_wallboxes)
    load = dict.fromkeys(("problem", "power_w", "soc_percent", "until")) | {
        "kind": "load",
        "name": "a",
        "online": True,
    }
    phrases = {device_phrase(DeviceState(**load, reason=each), NOW) for each in of_others}
    assert len(phrases) == len(of_others)


@pytest.mark.parametrize(
    ("max_a", "reason", "expected"),
    [
        (0, Reason.PLAN_WAITING, "Waiting until tomorrow 02:00, when charging is cheaper."),
        (0, Reason.GRID_STOP, "Paused by the grid operator until tomorrow 02:00."),
        (6, Reason.GRID_LIMIT, "Charging more slowly until tomorrow 02:00, because the grid"),
        (0, Reason.GRID_LIMIT, "Paused until tomorrow 02:00, because the grid"),
    ],
)
def test_the_sentence_says_what_why_and_until_when(max_a, reason, expected):
    assert sentence(charger(Cap(max_a, reason, NOW + timedelta(hours=8))), NOW).startswith(expected)


@pytest.mark.parametrize(
    ("evening", "departure"),
    [
        (datetime(2026, 3, 28, 20, tzinfo=UTC), datetime(2026, 3, 29, 1, 0, tzinfo=UTC)),
        (datetime(2026, 10, 24, 20, tzinfo=UTC), datetime(2026, 10, 25, 0, 30, tzinfo=UTC)),
    ],
)
def test_half_past_two_on_the_night_of_a_clock_change(evening, departure):
    typed = {"vehicle": "generic", "mode": "cost", "target_range_km": "100", "departure_time": "02:30"}
    for day in ("", departure.date()):
        assert (
            read_request(Form({**typed, "departure_day": day}), ["generic"], evening).departure == departure
        )


def test_the_usual_charge_is_the_last_one_on_a_new_day():
    next_week = NOW + timedelta(days=7)
    form = usual_charge(REQUEST, DefaultRequest(departure_time=time(9)), next_week)
    expected = REQUEST.model_copy(update={"departure": REQUEST.departure + timedelta(days=7)})
    assert read_request(form, ["generic"], next_week) == expected


async def test_a_plan_shows_its_times_cost_and_shortfall_and_the_kind_of_its_prices(tmp_path):
    page = await home_page(FixedBox({"garage": charger(shortfall_km=12)}, prices_generated=True), tmp_path)
    for text in (
        "tomorrow 02:00–04:45",
        "€9.75",
        "12\xa0km will be missing",
        "Forecast",
        "generated examples",
    ):
        assert text in page
    page = await home_page(FixedBox({"garage": charger()}), tmp_path)
    assert "will be missing" not in page and "generated" not in page


async def test_empty_and_offline_states_say_what_to_do(tmp_path):
    unknown = {"online": False, "problem": "<no reply>", "plugged": None, "power_w": None}
    silent = charger(Cap(0, Reason.OFFLINE), cost_eur=None).model_copy(update=unknown)
    page = await home_page(FixedBox({"garage": silent}, connected=False, prices=()), tmp_path)
    for text in ("Check its power", "&lt;no reply&gt;", "tell your installer", "No prices have arrived"):
        assert text in page
    assert "0.0\xa0kW<" not in page and "€0.00" not in page
    assert "No wallbox is set up" in await home_page(FixedBox({}), tmp_path)


async def test_the_pages_show_a_whole_house_with_its_plan_savings_and_faults(tmp_path):
    home = VirtualHome([400, 400, 100, 400], battery={}, outputs={"pump": HEAT_PUMP})
    home.wish(mode="cost", target_range_km=13.8, departure=minutes(60), driver="<i>Kim")
    home.run(10)

    def box():
        link, box = SimpleNamespace(connected=True, problem=None), FixedBox({})
        box.status = lambda: box_status(
            "box", link, home.site, home.snapshot(), home.decision, {"storing": "<full>"}
        )
        past = SimpleNamespace(newest=lambda most: [PastCharge("garage", home.charge(), home.now, 1.25)])
        box.store, box.controller = SimpleNamespace(past_charges=past), home
        return box

    page = await home_page(box(), tmp_path)
    for text in ("House <b>6.7\xa0kW", "€0.83 less than", "storing: &lt;full&gt;", 'value="solar"'):
        assert text in page
    page = await home_page(box(), tmp_path, "/plan")
    for text in ('class="fill bars cars"', "Waiting until 19:30", "Runs by itself", "€1.25", "&lt;i&gt;Kim"):
        assert text in page
    home.meter_is_silent = True
    home.cycle()
    page = await home_page(box(), tmp_path)
    assert "<b>Grid meter</b>: Does not answer" in page and "Power in the house" not in page


def test_weekly_departures_survive_their_form_and_fill_in_the_next_charge():
    default = DefaultRequest(mode="cost", target_range_km=100, weekly={"thu": time(6, 30), "sun": time(0)})
    assert read_default(default_form(default), ["generic"], DefaultRequest()) == default
    departure = read_request(usual_charge(None, default, NOW), ["generic"], NOW).departure
    assert departure == datetime(2026, 1, 8, 5, 30, tzinfo=UTC)
    empty = Form(
        {"automatic": True, "vehicle": "generic", "mode": "cost", "target_range_km": 9, "weekly": True}
    )
    assert read_default(empty, ["generic"], default) is None and list(empty.errors) == ["departure_mon"]


def test_a_target_in_percent_needs_todays_level_below_it():
    typed = {
        "vehicle": "generic",
        "mode": "fast",
        "unit": "percent",
        "target_percent": 80,
        "target_range_km": "x",
    }
    wish = read_request(Form(typed | {"soc_percent": 0}), ["generic"], NOW)
    assert (wish.soc_percent, wish.target_percent, wish.target_range_km) == (0, 80, None)
    for form in (Form(typed | {"soc_percent": 80}), usual_charge(wish, DefaultRequest(), NOW)):
        assert read_request(form, ["generic"], NOW) is None and len(form.errors) == 1


def test_the_password_command_prints_a_line_for_the_configuration():
    command = [sys.executable, "-m", "steuerbox", "password"]
    done = subprocess.run(command, input="grüne Welle\r\n".encode(), capture_output=True, check=True)
    assert password_matches("grüne Welle", WebSettings(**tomllib.loads(done.stdout.decode())).password_hash)
