"""A cause on its way from a driver to the German pages of box and backend."""

import asyncio

import httpx

from clscore.causes import NO_ANSWER, at_place, coded
from steuerbox.doctor.stopped import examine
from steuerbox.pages.app import create_app
from steuerbox.setup.report import check_states, check_title
from steuerbox_web.i18n import language
from steuerbox_web.pages import environment
from tests.rigs.backend import from_now
from tests.rigs.gateways import local
from tests.rigs.trust import (
    backend,  # noqa: F401
    pki,  # noqa: F401
    site_in,
)
from tests.support import wait_for

GERMAN = {"Accept-Language": "de"}
REFUSED = "the connection is refused; switch Modbus on in the device, and check the port"
ABGELEHNT = "Die Verbindung wird abgelehnt; Modbus im Gerät einschalten und den Port prüfen"


async def home_page(box):
    settings, state_dir = box.config.web, box.config.state_dir
    headers = GERMAN | {"Authorization": f"Bearer {settings.resolve_token(state_dir)}"}
    transport = httpx.ASGITransport(create_app(box, settings, state_dir))
    async with httpx.AsyncClient(transport=transport, headers=headers) as client:
        return (await client.get("http://127.0.0.1/")).raise_for_status().text


def doctors_page(report):
    before = language.set("de")
    try:
        words = {"title_of": check_title, "states": check_states()}
        return environment().get_template("setup/check.html").render(found=report, at="", **words)
    finally:
        language.reset(before)


async def test_a_silent_device_is_explained_in_german_everywhere(backend, tmp_path):
    wallbox, meter = str(local()), str(local())
    devices = {
        "chargers": {"garage": {"driver": "modbus", "model": "keba-p30", "address": wallbox}},
        "meter": {"driver": "sunspec", "address": meter},
    }
    async with site_in(backend, tmp_path) as site, site.box(site.config(**devices)) as box:
        on_both = [f"{wallbox}: {ABGELEHNT}", f"{meter}: {ABGELEHNT}"]
        through_socket = doctors_page(await examine(box.config))
        for text in (*on_both, "Das Backend nimmt die Anmeldung an", "Prüfen Sie Stromversorgung, Kabel"):
            assert text in through_socket
        assert on_both[0] in await home_page(box)

        def at_the_backend():
            return backend.http.get(f"/boxes/{box.config.id}", headers=GERMAN).text

        await asyncio.to_thread(wait_for, lambda: all(text in at_the_backend() for text in on_both))
        charger = backend.http.get(f"/api/v1/boxes/{box.config.id}").json()["chargers"]["garage"]
        assert charger["problem"] == f"{wallbox}: {REFUSED}" and "problem_cause" not in charger


def test_the_backend_translates_by_the_code_alone(backend):
    box = backend.connect()
    command_id = backend.command("red", box.id)
    silent = at_place("<b>garage</b>", NO_ANSWER)
    box.site()
    box.charger(0, problem=silent)
    pump = {"kind": "load", "name": "pump", "online": False, "problem": "from a later release"}
    box.publish("site/devices", {"at": from_now(), "devices": [pump | {"problem_cause": {"code": "new"}}]})
    box.receipt(command_id, "failed", 1, detail=silent, detail_cause=coded(silent))
    page = backend.http.get(f"/boxes/{box.id}", headers=GERMAN).text
    assert "&lt;b&gt;garage&lt;/b&gt;: no answer" in page and "from a later release" in page
    for path in ("/commands", f"/commands/{command_id}/progress"):
        assert "&lt;b&gt;garage&lt;/b&gt;: keine Antwort" in backend.http.get(path, headers=GERMAN).text
    command = backend.http.get(f"/api/v1/commands/{command_id}").json()
    assert (command["details"], command["detail_causes"]) == ({box.id: silent}, {box.id: coded(silent)})
