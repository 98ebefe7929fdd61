"""The box without a gateway. Its price source is a server on loopback."""

import contextlib
import json

import httpx
import pytest

from clscore.config import parse_config
from clscore.errors import InputError
from clscore.market.calendar import DAY, day_of, day_start
from clscore.messages.status import CLOCK, ClockReport
from clscore.times import utc_now
from steuerbox.config.box import BoxConfig
from steuerbox.pages.app import create_app
from steuerbox.runtime.wiring import assemble
from steuerbox.store.database import Database
from tests.rigs.box import _running
from tests.rigs.price_server import replaying
from tests.support import eventually


@contextlib.asynccontextmanager
async def alone(folder, **sections):
    config = BoxConfig(version=1, id="box", state_dir=folder, web={"token": "t" * 16}, **sections)
    with contextlib.closing(Database(folder / "box.sqlite")) as database:
        box = assemble(config, database)
        async with _running(box.run()):
            yield box


async def test_a_fixed_tariff_needs_nothing_from_outside_and_no_link_is_missed(tmp_path):
    tariff = [{"valid_from": "2020-01-01", "energy": "fixed", "energy_ct_per_kwh": 30, "vat_percent": 0}]
    async with alone(tmp_path, tariff=tariff) as box:
        transport = httpx.ASGITransport(create_app(box, box.config.web, tmp_path))
        headers = {"Authorization": f"Bearer {'t' * 16}"}
        async with httpx.AsyncClient(transport=transport, base_url="http://box", headers=headers) as client:
            page, status = await client.get("/"), await client.get("/api/v1/status")
        assert page.status_code == 200 and "No link" not in page.text
        assert status.json()["runs_alone"]
        assert box.status().prices[0].eur_per_kwh == 0.3
        assert box.controller.state.commands.circumstances.silent_since is None
        box.outbox.add(CLOCK, ClockReport(state="unchecked"))
        assert box.outbox.oldest(1) == []


async def test_it_fetches_prices_forecasts_the_week_and_keeps_them_over_a_restart(tmp_path):
    today = day_of(utc_now())
    start, end = (int(day_start(day).timestamp()) for day in (today - 3 * DAY, today + DAY))
    starts = list(range(start, end, 900))
    with replaying() as server:
        server.answer("energy-charts", json.dumps({"unix_seconds": starts, "price": [87.31] * len(starts)}))
        prices = {"sources": [server.source("energy-charts")]}
        for _ in range(2):
            async with alone(tmp_path, prices=prices) as box:
                prices_ahead = await eventually(lambda: box.status().prices)
                now, later = prices_ahead[0], prices_ahead[6 * 96]
                assert (now.eur_per_kwh, now.known) == (pytest.approx(0.08731), True)
                assert (later.eur_per_kwh, later.known) == (pytest.approx(0.08731, abs=0.03), False)
                assert "prices" not in box.problems
        assert server.asked() == ["energy-charts"]


async def test_a_failing_source_is_named_and_control_goes_on(tmp_path):
    with replaying() as server:
        server.answer("energy-charts", status=500)
        async with alone(tmp_path, prices={"sources": [server.source("energy-charts")]}) as box:
            await eventually(lambda: "prices" in box.problems)
            assert box.problems["prices"].startswith("there are no prices for today; energy-charts:")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('[uplink]\nsecret = "s"', "channel: is missing"),
        ('[time]\nserver = "127.0.0.1"', 'set it to "ntp"'),
        ('[web]\ncert = "a"\nkey = "b"', "https = true"),
    ],
)
def test_half_a_setting_is_refused(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        parse_config(f'version = 1\nid = "box"\n{text}', tmp_path / "box.toml", BoxConfig)
