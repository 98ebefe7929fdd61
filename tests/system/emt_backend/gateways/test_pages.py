"""The operator records a channel and a change of administrator, and takes the profiles."""

import pytest
from playwright.sync_api import expect

from clscore.profiles.check import usable_sets
from tests.rigs.backend import TOKEN
from tests.rigs.browser import browser, open_page, overflows  # noqa: F401
from tests.rigs.gateways import backend_with, profiles_in, unzipped


@pytest.fixture(scope="module")
def backend(tmp_path_factory, pki):
    with backend_with(tmp_path_factory.mktemp("backend"), pki).running() as backend:
        for number in (1, 2, 3):
            backend.enrol(f"box-{number}", gateway_id=f"EGW{number}", groups=[f"group-{number}"])
        yield backend


def test_a_change_for_many_gateways(backend, pki, open_page):
    page = open_page(f"{backend.url}/login?token={TOKEN}", expected=["422"])
    page.goto(f"{backend.url}/gateways/channels/box-1")
    page.get_by_label("address in the home network").fill("[::1]:4433")
    page.get_by_label("HAN certificate").fill("not a certificate")
    page.get_by_role("button", name="Record the channel").click()
    expect(page.get_by_role("alert")).to_contain_text("Paste the certificate")
    page.get_by_label("HAN certificate").fill(pki.han("box").cert.read_text())
    page.get_by_role("button", name="Record the channel").click()

    page.get_by_label("New administrator").fill("stadtwerke")
    for gateways in ("EGW1\nEGW9", "egw1.SMGW;\n EGW2\n"):
        page.get_by_label("Gateways", exact=True).fill(gateways)
        page.get_by_role("button", name="Record the administrator").click()
        if "EGW9" in gateways:
            expect(page.get_by_role("alert")).to_contain_text("No box is enrolled under EGW9")
            expect(page.locator("#channel-box-1")).to_contain_text("No administrator on record")
    expect(page.get_by_text("Profile gone")).to_have_count(2)
    assert not overflows(page)
    with page.expect_download() as download:
        page.get_by_role("link", name="Profiles to order again").click()
    files = unzipped(download.value.path().read_bytes())
    (found,) = usable_sets(profiles_in(files))
    assert (found.han.gateway_id, str(found.wan.addresses[0])) == ("EGW1", "emt.example:8883")
    assert "box-2: left out" in files["notes.txt"]


def test_a_viewer_sees_its_own_gateways_and_changes_none(backend):
    viewer = backend.client("viewer", "group-3")
    assert [each["gateway_id"] for each in viewer.get("/api/v1/gateways/channels").json()] == ["EGW3"]
    assert "EGW1" not in viewer.get("/gateways").text
    change = {"administrator": "x", "gateways": ["EGW3"]}
    assert viewer.post("/api/v1/gateways/administrator", json=change).status_code == 403
