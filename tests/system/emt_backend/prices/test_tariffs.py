from datetime import UTC, datetime, timedelta

import pytest

from clscore.market.tariff import read_tariff
from tests.rigs.backend import (
    TOKEN,
    backend,  # noqa: F401
    shared_backend,  # noqa: F401
)
from tests.rigs.browser import browser, open_page, overflows  # noqa: F401
from tests.support import wait_for

TOMORROW = (datetime.now(UTC) + timedelta(days=2)).date().isoformat()


def fixed(ct, valid_from="2024-01-01"):
    return {"valid_from": valid_from, "energy": "fixed", "energy_ct_per_kwh": ct}


def put(backend, tariff_id, *versions):
    return backend.http.put(f"/api/v1/tariffs/{tariff_id}", json={"tariff": versions})


def assign(client, tariff_id, **order):
    return client.post(f"/api/v1/tariffs/{tariff_id}/assignments", json=order)


def rates(document):
    return [terms["energy_ct_per_kwh"] for terms in document["tariff"]]


@pytest.fixture
def box(backend):
    """It has had a tariff of 30.1 ct, named after it, since 2025."""
    box = backend.connect()
    put(backend, box.id, fixed(30.1)).raise_for_status()
    assign(backend.http, box.id, boxes=[box.id], valid_from="2025-01-01").raise_for_status()
    wait_for(lambda: box.got("control/tariff"))
    return box


def test_a_tariff_reaches_its_boxes_at_once_or_when_they_return_and_no_other(backend):
    box, other, away = backend.connect(), backend.connect(), backend.enrol()
    assert put(backend, "home", fixed(1)).is_success
    assert put(backend, "home", fixed(30.1)).is_success
    assert assign(backend.http, "home", boxes=[box.id, away], valid_from="2025-01-01").json()["boxes"] == 2
    assert rates(wait_for(lambda: box.got("control/tariff"))[0]) == ["30.1"]
    assert put(backend, "home", fixed(30.1), fixed(29, TOMORROW)).is_success
    wait_for(lambda: rates(box.got("control/tariff")[-1]) == ["30.1", "29"])
    assert rates(backend.connect(away).got("control/tariff")[0]) == ["30.1", "29"]
    other.settle()
    assert not other.got("control/tariff")


def test_the_past_of_a_tariff_in_use_cannot_change(backend, box):
    for versions in ([fixed(29)], [fixed(30.1), fixed(29, "2025-06-01")], [fixed(29, TOMORROW)]):
        assert "its past must stay" in put(backend, box.id, *versions).json()["detail"]
    assert backend.http.delete(f"/api/v1/tariffs/{box.id}").status_code == 422
    assert rates(backend.http.get(f"/api/v1/boxes/{box.id}/tariff").json()) == ["30.1"]


def test_a_box_changes_its_tariff_for_the_future_only(backend, box):
    put(backend, box.id, fixed(30.1), fixed(29, TOMORROW)).raise_for_status()
    put(backend, "cheap", fixed(20)).raise_for_status()
    refused = assign(backend.http, "cheap", boxes=[box.id], valid_from="2025-06-01")
    assert f"{box.id} already had a tariff" in refused.json()["detail"]
    begins = assign(backend.http, "cheap", boxes=[box.id]).json()["valid_from"]
    wait_for(lambda: rates(box.got("control/tariff")[-1]) == ["30.1", "20"])
    assert box.got("control/tariff")[-1]["tariff"][1]["valid_from"] == begins


def test_the_tariffs_of_a_box_come_as_a_file_that_it_can_read(backend, box, tmp_path):
    put(backend, "next", fixed(20)).raise_for_status()
    assign(backend.http, "next", boxes=[box.id]).raise_for_status()
    (tmp_path / "tariff.toml").write_text(backend.http.get(f"/api/v1/boxes/{box.id}/tariff.toml").text)
    assert [str(terms.energy_ct_per_kwh) for terms in read_tariff(tmp_path / "tariff.toml")] == ["30.1", "20"]


def test_a_market_party_assigns_within_its_groups_only(backend):
    north, south = backend.enrol(groups=["north"]), backend.enrol(groups=["south"])
    put(backend, "regional", fixed(25))
    with backend.client("market-party", "north") as party:
        assert party.put("/api/v1/tariffs/regional", json={"tariff": [fixed(1)]}).status_code == 403
        assert "not enrolled" in assign(party, "regional", boxes=[south]).json()["detail"]
        assert assign(party, "regional", group="all").json()["boxes"] == 1
        assert rates(party.get(f"/api/v1/boxes/{north}/tariff").json()) == ["25"]
    assert rates(backend.http.get(f"/api/v1/boxes/{south}/tariff").json()) == []


def test_an_operator_enters_and_assigns_a_tariff_on_a_phone(backend, open_page):
    box_id = backend.enrol()
    page = open_page(f"{backend.url}/login?token={TOKEN}", locale="de-DE", expected=["422"])
    page.goto(f"{backend.url}/tariffs")
    page.fill("#name", "Strom <b>flex</b>")
    page.fill("#surcharge_ct_per_kwh", "7,123")
    page.get_by_text("Modul-3-Zeitfenster 1", exact=True).click()
    for key, text in {
        "name": "NT",
        "ct_per_kwh": "0,8",
        "start": "23",
        "end": "5:10",
        "months": "10-3",
    }.items():
        page.fill(f"#grid_fee_windows-0-{key}", text)
    page.get_by_role("button", name="Tarif anlegen").click()
    page.get_by_text("Bitte eine volle Viertelstunde wählen.").wait_for()
    page.fill("#grid_fee_windows-0-end", "5:15")
    page.get_by_role("button", name="Tarif anlegen").click()
    page.get_by_role("heading", name="Strom <b>flex</b>").wait_for()
    page.fill("#assign-boxes", box_id)
    page.get_by_role("button", name="Tarif zuweisen").click()
    page.get_by_text("Zugewiesen.").wait_for()
    assert not overflows(page)
    page.goto(f"{backend.url}/boxes/{box_id}")
    assert "7,123 ct/kWh" in page.inner_text("#tariff")

    (terms,) = backend.http.get(f"/api/v1/boxes/{box_id}/tariff").json()["tariff"]
    (window,) = terms["grid_fee_windows"]
    assert (terms["surcharge_ct_per_kwh"], window["ct_per_kwh"], window["end"]) == (
        "7.123",
        "0.8",
        "05:15:00",
    )
    assert window["months"] == [1, 2, 3, 10, 11, 12]
