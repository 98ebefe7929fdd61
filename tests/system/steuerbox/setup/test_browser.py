"""An electrician's way from the code to the report, with the real backend behind the lab gateway."""

import asyncio
import contextlib
import re
import ssl

import pytest
from playwright.sync_api import expect

from clscore.channel.certificates import fingerprint
from clscore.channel.tls import read_certificates
from clscore.profiles.read import parse_profile
from clslab.devices.device import Wiring
from clslab.devices.household import Household
from clslab.devices.keba.server import SimulatedKeba
from clslab.devices.modbus.eastron import Sdm630
from clslab.gateway.config import LabConfig
from clslab.gateway.service import run_gateways
from clslab.pki import LabPki
from tests.rigs.browser import browser, open_page, overflows  # noqa: F401
from tests.rigs.gateways import PUBLIC, backend_with, running
from tests.rigs.modbus import ANY_PORT
from tests.rigs.wizard import CUSTOMER, INSTALLER, Browser, Service, in_background
from tests.support import free_port, wait_for

GATEWAY = "EWIZ0000000001"


@contextlib.asynccontextmanager
async def cellar(pki, backend):
    ports = {"listen": "127.0.0.1:0", "time_listen": "127.0.0.1:0"}
    gateway = {"id": GATEWAY, **ports, "hosts": {PUBLIC: f"127.0.0.1:{backend.gateway_port}"}}
    keba, meter = SimulatedKeba(ANY_PORT, None), Sdm630(ANY_PORT, Wiring(devices={"house": Household(1000)}))
    async with (
        run_gateways(LabConfig(pki=pki.root.cert.parent, gateways=[gateway])) as lab,
        running(keba.run()),
        running(meter.run()),
    ):
        await asyncio.wait_for(meter.server.ready.wait(), 30)
        yield lab, keba, meter


@pytest.fixture
def site(tmp_path):
    pki = LabPki(tmp_path / "pki")
    pki.gateway_han(GATEWAY)
    (tmp_path / "backend").mkdir()
    with (
        backend_with(tmp_path / "backend", pki).running() as backend,
        in_background(cellar(pki, backend)) as (hardware, call),
        Service(tmp_path / "box").running() as service,
    ):
        yield pki, backend, *hardware, call, service


def look(page):
    assert not overflows(page), page.url


def fill(page, button="Go on", **answers):
    for name, text in answers.items():
        field = page.locator(f"#{name}")
        field.select_option(text) if name in ("mode", "control", "energy") else field.fill(text)
    look(page)
    with page.expect_navigation():
        page.get_by_role("button", name=button, exact=True).click()


def follow(page, link):
    with page.expect_navigation():
        page.get_by_role("link", name=link).first.click()


def test_from_the_code_to_the_report_and_a_later_change(site, open_page):
    pki, backend, lab, keba, meter, call, service = site
    assert b"READY=1" in service.systemd.recv(100)
    assert service.code in service.log.read_text()
    page = open_page(
        service.url, expected=("401", "422", "ERR_CONNECTION", "ERR_EMPTY"), ignore_https_errors=True
    )
    fill(page, "Begin", password="AAAAA-AAAAA")
    expect(page.get_by_role("alert")).to_contain_text("not right")
    fill(page, "Begin", password=service.code.lower())

    passwords = {"installer_password": INSTALLER, "installer_password_again": INSTALLER}
    fill(page, **passwords, password=CUSTOMER, password_again=CUSTOMER)
    fill(page, site="<b>Lindenweg 3</b>", fuse_a="3", control="ems")
    expect(page.get_by_role("alert")).to_have_text("Enter a number from 6 to 4000.")
    fill(page, fuse_a="35")

    gateway = lab.gateways[GATEWAY]
    expect(page.locator("#accept")).to_be_hidden()
    fill(
        page,
        gateway_id=GATEWAY,
        gateway=str(gateway.address),
        target=PUBLIC,
        server=str(gateway.time_address),
    )
    secret = page.locator(".listed code").nth(1).inner_text()
    assert backend.http.put(
        f"/api/v1/boxes/{GATEWAY}", json={"gateway_id": GATEWAY, "secret": secret}
    ).is_success
    page.get_by_text("Further settings", exact=True).click()
    page.set_input_files("#emt_cert", pki.emt().cert)
    fill(page, "Make the profiles")
    fill(page, "Make the profiles", box_address="127.0.0.1:8883")
    profiles = []
    for name in "han", "wan", "proxy":
        with page.expect_download() as download:
            page.get_by_role("link", name=f"{name}-profile.xml").click()
        profiles.append(parse_profile(download.value.path().read_text(), name))
    fill(page)

    fill(page)  # fetches the certificate from a gateway that does not know the box yet
    expect(page.locator(".listed code")).to_have_text(
        fingerprint(read_certificates(pki.gateway_han(GATEWAY).cert)[0])
    )
    fill(page)
    expect(page.get_by_role("alert")).to_contain_text("do not go on")
    page.check("#confirmed")
    fill(page)
    call(lab.administrators.install, "lab-gwa", GATEWAY, profiles)

    fill(page, "Find", place=str(keba.address))
    look(page)
    follow(page, "Add")
    page.get_by_text("Further settings").click()
    fill(page, "Test", name="garage", listen="127.0.0.1:0")
    expect(page.locator("#outcome")).to_contain_text(re.compile("KEBA .* answers"))
    fill(page, "Save")
    page.select_option("#kind", "modbus-meter")
    fill(page, "Enter its settings")
    fill(page, "Test", place=f"127.0.0.1:{free_port()}")
    expect(page.locator("#outcome")).to_contain_text("No answer")
    fill(page, "Test", place=str(meter.server.listen))
    expect(page.locator("#outcome")).to_contain_text("1.0\xa0kW")
    fill(page, "Save")
    fill(page)
    fill(page, "Add another", label="Zoë", kwh_per_100km="17,5")
    fill(page)
    fill(page, energy="fixed", energy_ct_per_kwh="31,5")
    fill(page, "Start with these settings", installer="Elektro GmbH")

    expect(page.get_by_role("heading", name="Log in")).to_be_visible(timeout=60_000)
    fill(page, "Log in", password=INSTALLER)
    expect(page.locator("#check")).to_contain_text("No check has failed.", timeout=60_000)
    expect(page.locator("#check .badge")).to_have_text(["Passed"] * 9)
    for text in "<b>Lindenweg 3</b>", "4,200 W", "Elektro GmbH", "3 × 16 A":
        expect(page.locator("main")).to_contain_text(text)
    look(page)
    assert not any(each in page.content() for each in (secret, "scrypt"))
    assert not (service.folder / "setup-code").exists()
    wait_for(lambda: backend.http.get(f"/api/v1/boxes/{GATEWAY}").json()["online"])

    follow(page, "Devices")
    follow(page, "Change or test")
    fill(page, "Test", max_a="10")
    expect(page.locator("#outcome")).to_have_text("The box is in touch with it.")
    fill(page, "Save")
    follow(page, "Passwords")
    page.check("#https")
    fill(page, "Save")
    expect(page.locator("main")).to_contain_text("chargers.garage.max_a")
    fill(page, "Start with these settings", seal_reason="thinner cable")
    look(page)
    wait_for(lambda: not service.config.with_suffix(".handover").exists(), 60)

    own = ssl.create_default_context(cafile=service.folder / "state" / "https.pem")
    with Browser(base_url=f"https://{service.address}", verify=own) as customer:
        assert "garage" in customer.log_in(CUSTOMER).text
        assert re.search(r'<option value="zoe" selected>', customer.get("/default").text)
        logbook = customer.get("/api/v1/logbook").json()
        for path in "/setup", "/setup/logins", "/setup/order?file=box.crt", "/setup/check", "/setup/backup":
            assert customer.get(path).status_code == customer.send_form("/setup/backup").status_code == 403
    seal = next(each["entry"]["details"] for each in logbook["entries"] if each["entry"]["kind"] == "seal")
    assert (logbook["seal"]["problem"], seal["by"], seal["reason"]) == (None, "Elektro GmbH", "thinner cable")
    follow(page, "https://")
    fill(page, "Log in", password=INSTALLER)
    expect(page.locator("main")).to_contain_text("3 × 10 A")
