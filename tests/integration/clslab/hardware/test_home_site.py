"""The demo's home site, from its own settings: the lab's hardware and routes, and the box's drivers."""

import contextlib
from types import SimpleNamespace

import httpx
import pytest

from clslab.demo.options import SiteName
from clslab.demo.ports import Ports
from clslab.demo.sites import install
from clslab.gateway.config import ControlSettings
from clslab.hardware.config import SiteHardware
from clslab.hardware.service import create_lab_app
from clslab.hardware.site import SimulatedSite
from steuerbox.config.box import BoxConfig
from steuerbox.config.device_sections import DeviceSections
from steuerbox.config.grid import GridSettings
from steuerbox.model.setpoints import ChargerSetpoint
from steuerbox.runtime.supervisor import Supervisor
from steuerbox.runtime.wiring import assemble
from steuerbox.store.database import Database
from steuerbox_web.settings import WebSettings
from tests.rigs.modbus import until

TOKEN = "0123456789abcdef0123456789abcdef"


def device_sections(installed):
    return DeviceSections(
        **{key: it for key, it in installed.box.items() if key in DeviceSections.model_fields}
    )


@pytest.fixture
async def home(fast_time, start, tmp_path):
    with contextlib.ExitStack() as claims:
        ports = Ports(claims, any_port=True)
        installed = install(SiteName.HOME, ports)
        no_gateway = ControlSettings(listen=ports.internal(), token=TOKEN)
        site = start(SimulatedSite(SiteHardware(gateway="g", **installed.hardware), no_gateway))
        config = BoxConfig(version=1, id="box", state_dir=tmp_path, **dict(device_sections(installed)))
        database = claims.enter_context(contextlib.closing(Database(tmp_path / "box.sqlite")))
        box = assemble(config, database)
        devices = box.devices
        start(Supervisor([part for part in box.parts if part.name in devices.jobs], box.problems))
        app = create_lab_app({"box": site}, WebSettings(token=TOKEN), tmp_path)
        options = {"base_url": "http://127.0.0.1/sites/box", "headers": {"Authorization": f"Bearer {TOKEN}"}}
        async with httpx.AsyncClient(transport=httpx.ASGITransport(app), **options) as http:
            yield SimpleNamespace(site=site, devices=devices, http=http)


async def test_the_grid_meter_sums_what_the_devices_draw(home):
    for action in (
        "chargers/carport/plug",
        "devices/pv/power?power_w=3000",
        "devices/household/power?power_w=900",
    ):
        (await home.http.post(action)).raise_for_status()
    carport, battery = home.devices.chargers["carport"], home.devices.batteries["battery"]
    await until(
        lambda: carport.read().power_w == 11_040 and battery.read().power_w == -5000,
        carport,
        ChargerSetpoint(16, 6),
    )
    view = home.site.view()
    others_w = view.devices["heat-pump"]["power_w"] + view.chargers["garage"].power_w
    assert view.grid_w == 11_040 + 900 - 3000 - 5000 + others_w
    await until(lambda: home.devices.meter.read().power_w == pytest.approx(view.grid_w), within_s=3)
    assert (home.devices.inverters["pv"].read().produced_w, view.violations) == (3000, [])


async def test_a_device_can_be_silenced_and_rebooted(home):
    meter = home.devices.meter
    await until(lambda: meter.read().online, meter)
    await home.http.post("devices/grid-meter/lose?requests=1000")
    await until(lambda: meter.read().problem, meter)
    assert home.devices.inverters["pv"].read().online
    await home.http.post("devices/grid-meter/lose")
    await until(lambda: meter.read().online, meter)
    garage = home.devices.chargers["garage"]
    await home.http.post("chargers/garage/duplicate?replies=100")
    await until(lambda: garage.read().accepted_a == 7, garage, ChargerSetpoint(7, 6))
    assert home.site.chargers["garage"].station.duplicate_outgoing < 100
    assert (await home.http.post("chargers/garage/reboot")).json()["chargers"]["garage"]["offered_a"] == 0


async def test_bad_requests_are_refused(home):
    for action, status in (
        ("devices/none/reboot", 404),
        ("devices/household/lose", 404),
        ("devices/household/refuse", 404),
        ("devices/battery/power?power_w=1", 404),
        ("devices/pv/power?power_w=nan", 422),
        ("chargers/garage/lose?replies=-1", 422),
    ):
        assert (await home.http.post(action)).status_code == status, action


async def test_a_driver_with_a_defect_stops_no_other_and_is_started_again(home, monkeypatch):
    meter = home.devices.meter
    await until(lambda: meter.read().online, meter)
    with monkeypatch.context() as patch:
        patch.setattr(meter, "_poll", None)
        await until(lambda: meter.read().problem == "its driver has stopped", meter)
        assert home.devices.inverters["pv"].read().online
    await until(lambda: meter.read().online, meter)


@pytest.mark.parametrize(
    ("name", "protocol"), [(SiteName.HOME, "eebus"), (SiteName.HOME_SG_READY, "sg-ready")]
)
def test_the_backend_is_told_the_minimum_that_the_box_works_out(name, protocol):
    with contextlib.ExitStack() as claims:
        installed = install(name, Ports(claims, any_port=True))
    assert installed.hardware["devices"]["heat-pump"]["kind"] == protocol
    terms = GridSettings(**installed.box["grid"]).terms("box", device_sections(installed))
    assert terms.minimum_w == installed.enrolment["minimum_w"]
