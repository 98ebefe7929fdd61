"""A whole box with the lab's devices: commands and their outcomes, and pairing that outlasts a restart."""

import asyncio
import contextlib
import time
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

import httpx
import pytest
from pydantic import ValidationError

from clscore.messages.commands import Function, Level, Outcome, Target
from clscore.messages.eebus import PAIRINGS, OrderedPairing, Pairing, Pairings
from clscore.mqtt import Publication
from clscore.times import utc_now
from clslab.devices.eebus.device import EebusDevice
from clslab.devices.eebus.keys import ski_of_serial
from clslab.pki import LabPki
from steuerbox.config.box import BoxConfig
from steuerbox.config.device_sections import DeviceSections
from steuerbox.integrations.local_commands import LocalCommands
from steuerbox.pages.app import create_app
from steuerbox.pages.logins import INSTALLER_TOKEN_FILE
from steuerbox.runtime.wiring import assemble
from steuerbox.store.database import Database
from tests.rigs.channel import box_settings
from tests.rigs.eebus import SKI, appliance, loopback, until

OTHER_SKI = ski_of_serial("other")
OWNER = "the-token-of-the-owner"


@pytest.fixture(scope="module")
def pki(tmp_path_factory):
    return LabPki(tmp_path_factory.mktemp("pki"))


@pytest.fixture
async def site(fast_time, start, pki, tmp_path, monkeypatch):
    listen = loopback()
    device = start(EebusDevice(appliance("eebus-go", lax=False), "pump", listen))
    monkeypatch.setattr(
        "steuerbox.integrations.backend.link.BackendLink.run", lambda *_: asyncio.Event().wait()
    )
    for module in ("wiring", "controller"):
        monkeypatch.setattr(
            f"steuerbox.runtime.{module}.utc_now", lambda: datetime.fromtimestamp(time.time(), UTC)
        )

    @contextlib.asynccontextmanager
    async def box(ski=SKI, inverters=(), **load):
        eebus = {"listen": listen, "loads": {"pump": {"rated_w": 6000, "ski": ski, **load}}}
        config = BoxConfig(
            version=1,
            id="box",
            state_dir=tmp_path,
            channel=box_settings(pki, loopback()),
            uplink={"secret": "s"},
            web={"token": OWNER},
            grid={"control": "ems", "ramp_s": 0, "ramp_offset_s": 0},
            eebus=eebus | {"inverters": dict(inverters)},
        )
        with contextlib.closing(Database(tmp_path / "box.sqlite")) as database:
            made = assemble(config, database)
            running = asyncio.create_task(made.run())
            yield made
            running.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await running

    return SimpleNamespace(box=box, device=device, limit_w=lambda: device.view()["limit_w"], folder=tmp_path)


def commands_of(box):
    return LocalCommands(box.controller, "test")


def status_of(box):
    return box.eebus.status().devices["pump"]


def limit(box, power_w, target=Target.CONSUMPTION, kind=Function.DIRECT, **fields):
    return commands_of(box).submit(kind, target=target, level=Level(limit_w=power_w), **fields)


async def test_a_command_is_applied_only_once_the_device_has_accepted_it(site):
    async with site.box() as box:
        await until(lambda: site.limit_w() is None)
        assert (box.controller.site.grid.minimum_w, site.device.view()["failsafe_w"]) == (4200, 4200)
        command = limit(box, 4200, kind=Function.WIPER, duration_s=20)
        assert commands_of(box).find(command).outcome is Outcome.RECEIVED
        await asyncio.sleep(0.01)
        assert (site.limit_w(), commands_of(box).find(command).outcome) == (4200, Outcome.APPLIED)
        assert site.device.appliance.consumption.ends_s == pytest.approx(
            box.controller.state.monotonic_s + 50, abs=2
        )
        await until(lambda: site.limit_w() is None, within_s=23)
        assert site.device.violations == []


@pytest.mark.parametrize("jump_s", [-86_400, 86_400])
async def test_a_jump_of_the_clock_does_not_move_the_end_that_the_device_is_told(site, monkeypatch, jump_s):
    async with site.box() as box:
        box.controller.confirm_time(datetime.fromtimestamp(time.time(), UTC), timedelta(seconds=1))
        await commands_of(box).outcome(limit(box, 4200, kind=Function.WIPER, duration_s=600))
        ends_s = site.device.appliance.consumption.ends_s
        monkeypatch.setattr(
            "steuerbox.runtime.wiring.utc_now", lambda: datetime.fromtimestamp(time.time() + jump_s, UTC)
        )
        await asyncio.sleep(5)
        assert site.limit_w() == 4200
        assert site.device.appliance.consumption.ends_s == pytest.approx(ends_s, abs=5)


async def test_a_limit_above_the_rating_is_confirmed_by_the_device_too(site):
    async with site.box() as box:
        held = await commands_of(box).outcome(limit(box, 9000))
        assert (held.outcome, site.limit_w()) == (Outcome.APPLIED, 6000)


async def test_a_command_fails_if_the_device_refuses_it(site):
    async with site.box() as box:
        await until(lambda: site.limit_w() is None)
        site.device.refuse(True)
        held = await commands_of(box).outcome(limit(box, 0))
        assert (held.outcome, status_of(box).state) == (Outcome.FAILED, "refusing")
        assert held.detail == "pump: the device has not accepted a limit of 0 W (error 7, rejected)"


async def test_one_device_takes_both_limits_and_an_ordered_failsafe_on_one_connection(site):
    site.device.appliance.wanted_w = -5000
    async with site.box(inverters={"pv": {"peak_w": 6000, "ski": SKI}}) as box:
        held = await commands_of(box).outcome(limit(box, 1800, Target.FEED_IN))
        assert (held.outcome, site.limit_w(), len(site.device.connections)) == (Outcome.APPLIED, 1800, 1)
        await until(lambda: box.devices.inverters["pv"].read().produced_w == 1800)
        limit(box, 5000, kind=Function.FAILSAFE)
        await until(lambda: site.device.appliance.consumption.failsafe_w == 5000)
        await until(lambda: box.devices.limited_loads["pump"].read().failsafe_w == 5000)


def client(box, token):
    transport = httpx.ASGITransport(create_app(box, box.config.web, box.config.state_dir))
    token = token or (box.config.state_dir / INSTALLER_TOKEN_FILE).read_text().strip()
    headers = {"Authorization": f"Bearer {token}", "Accept-Language": "en"}
    return httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1", headers=headers)


async def test_the_installer_pairs_a_device_that_has_shown_itself_and_the_owner_cannot(site):
    async with site.box(ski=None) as box, client(box, None) as http:
        await until(lambda: box.eebus.status().candidates)
        assert f"pair-pump-{SKI}" in (await http.get("/eebus")).text
        own = (await http.get("/api/v1/eebus")).json()["ski"]
        for typed, message in (("12<b>", "40 characters"), (own, "the SKI of the box")):
            answer = await http.post("/eebus/pump", data={"ski": typed})
            assert answer.status_code == 422 and message in answer.text and "12<b>" not in answer.text
        for name, body, status in (("pump", {"ski": own}, 422), ("pump", {}, 422), ("x", {"ski": SKI}, 404)):
            assert (await http.put(f"/api/v1/eebus/devices/{name}", json=body)).status_code == status
        spaced = " ".join(SKI.upper()[at : at + 4] for at in range(0, 40, 4))
        await http.post("/eebus/pump", data={"ski": f"SHIP;SKI:{spaced};ID:Lab-pump;ENDSHIP;"})
        owner = {"Authorization": f"Bearer {OWNER}"}
        assert (await http.delete("/api/v1/eebus/devices/pump", headers=owner)).status_code == 403
    async with site.box(ski=None) as box:
        await until(lambda: status_of(box).state == "connected")
        assert status_of(box).paired_by == "installer"


async def test_whoever_has_spoken_last_decides_a_pairing(site):
    def send(box, order):
        document = Pairings(issued_at=utc_now(), devices={"pump": order, "unknown": order})
        box.conversation._dispatch(Publication(f"box/{PAIRINGS}", document.encode(), False))

    def paired(box):
        return status_of(box).ski, status_of(box).paired_by

    order = OrderedPairing(ski=OTHER_SKI, at=utc_now())
    async with site.box() as box:
        send(box, order)
        assert paired(box) == (OTHER_SKI, "backend")
        box.eebus.pair("pump", Pairing(ski=SKI))
        send(box, order)
    async with site.box() as box:
        assert paired(box) == (SKI, "installer")
    async with site.box(ski="a" * 40) as box:
        assert paired(box) == ("a" * 40, "configuration")


@pytest.mark.parametrize(
    ("eebus", "message"),
    [
        ({"loads": {"a": {"rated_w": 1, "failsafe_s": 60}}}, "7200"),
        ({"loads": {"a": {"rated_w": 1, "failsafe_w": -1}}}, "failsafe_w"),
        ({"loads": {"a": {"rated_w": 1, "ski": "12"}}}, "40 digits"),
        ({"loads": {name: {"rated_w": 1, "ski": SKI} for name in "ab"}}, "is also that of a"),
        ({"loads": {"a": {"rated_w": 1}}, "inverters": {"a": {"peak_w": 1}}}, "also the name of a load"),
        ({"listen": "0.0.0.0", "mdns": True}, "one IP address"),
    ],
)
def test_bad_settings_are_refused(eebus, message):
    with pytest.raises(ValidationError, match=message):
        DeviceSections(eebus=eebus)
