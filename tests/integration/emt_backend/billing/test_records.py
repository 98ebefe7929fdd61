"""The real backend, and records from the real metrology that the test carries over MQTT."""

import json

import pytest
import tomli_w

from clscore.messages.base import MessageError, new_id
from clscore.messages.commands import Receipt
from clscore.messages.records import SignedDrivers
from clscore.records.container import read_entries
from clscore.times import utc_now
from steuerbox.metrology.drivers import Drivers
from tests.rigs.backend import backend, shared_backend  # noqa: F401
from tests.rigs.records import opened
from tests.rigs.sample_records import public_hex
from tests.support import wait_for

pytestmark = pytest.mark.both_databases

TARIFF = {"valid_from": "2026-01-01", "energy": "fixed", "energy_ct_per_kwh": "50", "vat_percent": "0"}


@pytest.fixture
def link(backend, tmp_path):
    box = backend.connect()
    with opened(tmp_path, id=box.id) as site:
        for _ in range(3):
            site.charge(60)
        yield Link(backend, box, site)


class Link:
    def __init__(self, server, box, site):
        self.server, self.box, self.site = server, box, site
        self.api = f"/api/v1/boxes/{box.id}"

    def send(self, *reports):
        for report in reports:
            self.box.publish("records/signed", report.encode())
        self.settle()

    def settle(self):
        self.send_receipt(self.site.metrology.sign_receipt(receipt()))

    def send_receipt(self, message):
        self.box.publish("receipts/command", message.encode())
        wait_for(lambda: any(message.message_id in ack["message_ids"] for ack in self.box.got("control/ack")))

    def get(self, path):
        return self.server.http.get(self.api + path).raise_for_status()

    def stored(self, which="box"):
        xml = self.get(f"/records.xml?which={which}").content
        return [entry.record for entry in read_entries(xml, "")] if b"<value>" in xml else []

    def alerts(self):
        found = self.server.http.get("/api/v1/alerts").raise_for_status().json()
        return {each["kind"] for each in found if each["box_id"] == self.box.id and not each["cleared_at"]}

    def asked_for(self):
        (missing,) = self.box.got("control/records")[-1]["missing"].values()
        return [(each["series"], each["first"], each.get("last")) for each in missing]


def receipt():
    return Receipt(command_id=new_id(), outcome="applied", step=1, at=utc_now())


def test_a_gap_is_asked_for_at_once_and_after_each_connect(link):
    first, second, third = link.site.reports()
    link.send(first, third, first)
    assert link.asked_for() == [("charge", 2, 2)]
    link.box.hello()
    link.settle()
    assert link.asked_for() == [("charge", 2, 2), ("charge", 4, None)]
    link.send(second)
    assert link.stored() == [first.text, second.text, third.text]
    assert link.get("/key").json()[0]["key"] == first.key


def test_a_bad_record_is_kept_and_flagged_and_asked_for_once_more(link):
    first, second, _ = link.site.reports()
    bad = second.model_copy(update={"text": second.text.replace("anna", "anne")})
    link.send(first, bad)
    assert (link.stored(), link.stored("flagged"), link.alerts()) == (
        [first.text],
        [bad.text],
        {"bad-record"},
    )
    assert link.asked_for() == [("charge", 2, 2)]
    asked = len(link.box.got("control/records"))
    link.send(bad)
    assert len(link.box.got("control/records")) == asked
    link.send(second)
    assert (link.stored(), link.stored("flagged"), link.alerts()) == (
        [first.text, second.text],
        [bad.text],
        set(),
    )


def test_a_good_record_under_another_number_is_not_billed_twice(link):
    first = link.site.reports()[0]
    link.send(first, first.model_copy(update={"number": 2}))
    assert (link.stored(), link.stored("flagged")) == ([first.text], [first.text])


def test_another_key_waits_for_an_administrator(link):
    link.server.enrol(link.box.id, records_key=public_hex())
    first = link.site.reports()[0]
    link.send(first)
    assert (link.stored(), "key-changed" in link.alerts()) == ([], True)
    with link.server.client("market-party") as market:
        assert market.put(f"{link.api}/key", json={"key": first.key}).status_code == 403
    link.server.http.put(f"{link.api}/key", json={"key": first.key}).raise_for_status()
    assert (link.stored(), link.alerts()) == ([first.text], set())


def test_a_changed_receipt_is_flagged(link):
    link.send(*link.site.reports("logbook"))
    link.send_receipt(link.site.metrology.sign_receipt(receipt()).model_copy(update={"step": 2}))
    assert [each["problem"] for each in link.get("/receipts").json()] == ["bad-signature", None]


def test_a_statement_uses_the_tariff_from_the_boxs_logbook_and_is_not_for_grid_operators(link):
    link.site.metrology.logbook.write("tariff", own=tomli_w.dumps({"version": 1, "tariff": [TARIFF]}))
    link.send(*link.site.reports("logbook"), *link.site.reports())
    statement = link.get("/statement?month=2026-01&driver=anna").json()
    assert (statement["total_eur"], statement["ok"]) == ("0.18", True)
    assert link.get("/statement?month=2026-01&driver=ben").json()["total_eur"] == "0.00"
    with link.server.client("grid-operator") as grid, link.server.client("market-party", "other") as stranger:
        assert [each.get(f"{link.api}/statement.csv").status_code for each in (grid, stranger)] == [403, 404]


def test_a_charge_from_1970_is_billed_with_the_one_before_it_even_if_it_arrives_first(link):
    site = link.site
    site.metrology.logbook.write("tariff", own=tomli_w.dumps({"version": 1, "tariff": [TARIFF]}))
    site.now, site.time_status = site.now.replace(year=1970), "U"
    site.charge(60)
    link.send(*site.reports("logbook"), *reversed(site.reports()))
    statement = link.get("/statement?month=2026-01").json()
    assert (statement["total_eur"], statement["ok"]) == ("0.24", True)
    assert link.get("/statement?month=1970-01").json()["kwh"] == "0"
    page = link.server.http.get(
        f"/boxes/{link.box.id}/statement?month=2026-01", headers={"Accept-Language": "de"}
    )
    assert page.text.count("Tag unbekannt") == 1


def test_a_broken_seal_raises_an_alert(link):
    link.site.boot(id=link.box.id, chargers={})
    link.site.cycle()
    link.send(*link.site.reports("logbook"))
    assert link.alerts() == {"seal-broken"}
    assert "chargers.garage" in link.get("/logbook").json()["seal"]["problem"]
    page = link.server.http.get(f"/boxes/{link.box.id}/logbook", headers={"Accept-Language": "de"}).text
    assert page.count("Parameter wurden geändert: ") == 2 and "erster Start" in page


def test_drivers_come_signed_and_an_old_or_forged_list_changes_nothing(link):
    def newest():
        link.settle()
        return SignedDrivers.decode(json.dumps(link.box.got("control/drivers")[-1]).encode())

    def by_card():
        identity = Drivers(site.config, site.database, site.metrology).identify(
            None, "04a1b2c3", by_owner=False
        )
        return identity and identity.id

    site, http = link.site, link.server.http
    drivers = Drivers(site.config, site.database, site.metrology)
    answer = http.put(f"{link.api}/drivers/anna", json={"name": "Anna", "tags": ["04:A1:B2:C3"]})
    assert answer.json()["confirmed"] is False
    assert http.put(f"{link.api}/drivers/ben", json={"name": "Ben", "tags": ["04A1B2C3"]}).status_code == 422
    drivers.take(granting := newest())
    assert by_card() == "anna"
    http.delete(f"{link.api}/drivers/anna").raise_for_status()
    drivers.take(withdrawing := newest())
    drivers.take(granting)
    with pytest.raises(MessageError, match="not signed"):
        drivers.take(withdrawing.model_copy(update={"text": withdrawing.text.replace("false", "true")}))
    assert by_card() is None
    site.cycle()
    link.send(*site.reports("logbook"))
    assert link.get("/drivers").json()["confirmed"] is True
