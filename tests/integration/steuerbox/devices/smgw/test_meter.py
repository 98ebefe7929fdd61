"""The consumer interfaces, the lab's register, and the customer's consent."""

import asyncio
import contextlib
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import httpx
import pytest
from pydantic import ValidationError

from clscore.errors import Failure
from clscore.messages.gateway_meter import GATEWAY_METER, MeterShare, MeterValue
from clscore.times import utc_now
from clslab.gateway.consumer.register import (
    HIGH_RATE,
    IMPORT,
    LOW_RATE,
    UNASSIGNED,
    Telegram,
    derive,
    register,
    simulated_telegrams,
)
from steuerbox.config.sections import GatewayMeterSettings
from steuerbox.devices.smgw.ppc import Page, newest_value
from steuerbox.devices.smgw.reader import read_meter
from steuerbox.pages.app import create_app
from steuerbox.store.database import Database
from steuerbox.store.gateway_meter import GatewayMeterStore
from steuerbox.store.outbox import Outbox
from steuerbox_web.settings import WebSettings
from tests.rigs.backend import TOKEN
from tests.rigs.channel import GATEWAY_ID, lab
from tests.rigs.gateways import call
from tests.rigs.trust import (
    backend,  # noqa: F401
    pki,  # noqa: F401
    site_in,
)
from tests.support import eventually

MAKES = ("ppc", "theben", "emh")
LOGIN = {"user": "consumer", "password": "from the letter"}
CONSUMER = {"listen": "127.0.0.1:0", "import_w": 3600, "export_w": 360, **LOGIN}
A_DAY_ON = datetime(2025, 1, 2, tzinfo=UTC)
"""The lab's meter has then counted for 86,400 s."""


@contextlib.asynccontextmanager
async def interface(pki, **consumer):
    async with lab(pki, consumer=CONSUMER | consumer) as rig:
        rig.gateway.consumer.now = lambda: A_DAY_ON + timedelta(minutes=5)

        async def read(make, cert=None, **changes):
            settings = {"make": make, "address": rig.gateway.consumer_address, **LOGIN, **changes}
            return await read_meter(
                GatewayMeterSettings(**settings), cert or pki.gateway_han(GATEWAY_ID).cert
            )

        yield read


@pytest.mark.parametrize(("late_every", "seconds"), [(0, 86401), (96, 86420)])
@pytest.mark.parametrize("make", MAKES)
async def test_each_make_gives_the_same_reading(pki, make, late_every, seconds):
    async with interface(pki, late_every=late_every) as read:
        value = await read(make)
    assert (value.import_wh, value.export_wh) == (seconds, Decimal(seconds) / 10)
    assert value.is_disturbed == bool(late_every)
    assert A_DAY_ON <= value.at <= A_DAY_ON + timedelta(seconds=20)


@pytest.mark.parametrize("digest", ["SHA-256", "mislabelled"])
async def test_thebens_digests(pki, digest):
    async with interface(pki, digest=digest) as read:
        assert (await read("theben")).import_wh == 86401


@pytest.mark.parametrize("make", MAKES)
async def test_faults_name_their_setting_and_leave_no_session(pki, make):
    async with interface(pki, ppc_interval_s=0) as read:
        faults = {"password": "gateway_meter.password", "meter": "'1lab0000000001'", "cert": "not the pinned"}
        for key, cause in faults.items():
            with pytest.raises(Failure, match=cause):
                await read(make, **{key: pki.root.cert if key == "cert" else "wrong"})
        assert (await read(make, meter="1 LAB 00")).import_wh == 86401


async def test_polling_limits(pki, tmp_path):
    with pytest.raises(ValidationError, match="at least 900 for ppc"):
        GatewayMeterSettings(make="ppc", address="127.0.0.1", interval_s=899, **LOGIN)
    async with interface(pki) as read:
        await read("ppc")
        with pytest.raises(Failure, match="503"):
            await read("ppc")
    for restart in False, True:
        with contextlib.closing(Database(tmp_path / "box.sqlite")) as database:
            store = GatewayMeterStore(database, Outbox(database))
            pauses = [store.pause_s(900, A_DAY_ON + timedelta(seconds=each)) for each in (100, 901, -5000)]
            assert pauses == ([800, 0, 900] if restart else [0, 0, 0])
            store.note_visit(A_DAY_ON)


@pytest.mark.parametrize("hour", [0, 1])
def test_ppcs_time_in_the_double_hour(hour):
    cells = {"timestamp": "2026-10-25 02:15:01", "obis": "1-0:1.8.0*255", "wert": "12,5", "einheit": "kWh"}
    html = "".join(f'<td id="table_metervalues_col_{name}"> {text} </td>' for name, text in cells.items())
    value = newest_value(Page(html), "meter", datetime(2026, 10, 25, hour, 29, tzinfo=UTC))
    assert (value.at, value.import_wh) == (datetime(2026, 10, 25, hour, 15, 1, tzinfo=UTC), 12500)


@pytest.mark.parametrize(("off_s", "is_disturbed"), [(-9.1, True), (-9, False), (9, False), (9.1, True)])
def test_the_window_is_one_percent(off_s, is_disturbed):
    (entry,) = register(Telegram(A_DAY_ON + timedelta(seconds=each), {}) for each in (-60, off_s, 60))
    assert (entry.due, entry.is_disturbed) == (A_DAY_ON, is_disturbed)


def test_the_two_rates_and_the_error_register():
    half_past_five = datetime(2026, 7, 1, 3, 30, tzinfo=UTC)
    counts = {0: 0, 900: 1, 1800: 3, 2700: 7, 3620: 15, 4500: 31, 5400: 63, 7200: 127}
    entries = register(
        Telegram(half_past_five + timedelta(seconds=at), {IMPORT: wh}) for at, wh in counts.items()
    )
    assert derive(2, entries)[-1].wh == {LOW_RATE: 1 + 2, HIGH_RATE: 4 + 32, UNASSIGNED: 8 + 16 + 64}


def test_months_days_and_quarter_hours_across_a_clock_change():
    entries = register(simulated_telegrams(datetime(2026, 4, 2, 12, 1, tzinfo=UTC), 1000, 0, 0))
    _, march, april = derive(1, entries)
    assert april.wh[IMPORT] - march.wh[IMPORT] == (31 * 24 - 1) * 1000
    days = derive(6, entries)
    assert (len(days), days[-1].due) == (42, datetime(2026, 4, 1, 22, tzinfo=UTC))
    assert len(derive(7, entries)) == 62 * 96 + 1


async def test_values_leave_only_between_consent_and_revocation(backend, tmp_path):
    async with site_in(backend, tmp_path, consumer=CONSUMER) as site:
        meter = {"make": "ppc", "address": str(site.gateway.consumer_address), **LOGIN}
        async with site.box(site.config(gateway_meter=meter)) as box:
            store = box.gateway_meter
            app = httpx.ASGITransport(create_app(box, WebSettings(token=TOKEN), box.config.state_dir))
            headers = {"Authorization": f"Bearer {TOKEN}"}
            customer = httpx.AsyncClient(transport=app, base_url="http://127.0.0.1", headers=headers)

            def measure(quarters):
                store.add(
                    MeterValue(at=utc_now() + timedelta(minutes=15 * quarters), meter="m", import_wh="1.5")
                )

            async def at_backend():
                await eventually(lambda: not box.outbox.oldest(1))
                shared = await call(backend, "GET", f"/boxes/{site.name}/gateway-meter")
                return [each["is_given"] for each in shared["decisions"]], [
                    each["import_wh"] for each in shared["values"]
                ]

            await eventually(lambda: store.values(1))
            assert (await customer.post("/meter/consent")).status_code == 422
            assert await at_backend() == ([], [])

            await customer.post("/meter/consent", data={"agreed": "on"})
            measure(-3)
            measure(2)
            assert await at_backend() == ([True], ["1.5"])
            assert "Consent given" in (await asyncio.to_thread(backend.http.get, f"/boxes/{site.name}")).text
            assert backend.client("viewer").get(f"/api/v1/boxes/{site.name}/gateway-meter").status_code == 403

            site.gateway.set_link("cut")
            await eventually(lambda: not box.link.connected)
            measure(4)
            (held_back,) = (each for each in box.outbox.oldest(100) if each.topic == GATEWAY_METER)
            await customer.post("/meter/revoke")
            measure(6)
            assert not any(b"import_wh" in each.payload for each in box.outbox.oldest(100))
            box.outbox.add(GATEWAY_METER, MeterShare.decode(held_back.payload))  # as if it had been under way
            site.gateway.set_link("up")
            assert await at_backend() == ([False, True], [])
            assert "stay in the house" in (await customer.get("/meter")).text
            assert len((await customer.get("/api/v1/gateway-meter")).json()["values"]) == 5
