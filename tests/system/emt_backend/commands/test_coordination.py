"""Grid operators and market parties at one backend, and the evidence that each may see."""

import csv
import io
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect
from sqlalchemy import make_url

from clscore.causes import NO_ANSWER, at_place, coded
from clscore.messages.evidence import EvidenceReport
from emt_backend.commands.evidence import forget_old, interventions, samples, store_reports
from emt_backend.core.database import open_database
from emt_backend.core.fleet import Arrival, Work
from tests.rigs.backend import (
    QUICK,
    TOKEN,
    backend,  # noqa: F401
    from_now,
    shared_backend,  # noqa: F401
)
from tests.rigs.browser import browser, open_page, overflows  # noqa: F401
from tests.rigs.postgres import database_in
from tests.support import wait_for

pytestmark = pytest.mark.both_databases

EVENING = {"start": "17:00", "end": "19:00", "minimum": True}
DAY = datetime.now(UTC).date() + timedelta(days=3)


def post(client, box_id, kind, **fields):
    return client.post("/api/v1/commands", json={"kind": kind, "boxes": [box_id]} | fields)


def give(client, box_id, kind, **fields):
    answer = post(client, box_id, kind, **fields)
    assert answer.status_code == 202, answer.text
    return answer.json()["id"]


def refusal(client, box_id, kind, **fields):
    answer = post(client, box_id, kind, **fields)
    return f"{answer.status_code} {answer.json().get('detail')}"


def revoke(client, command_id):
    return client.post("/api/v1/commands", json={"kind": "revoke", "revokes": command_id})


def report(box, name, revision=0, powers_w=(11_040, 4140), **fields):
    began = datetime(2026, 3, 10, 18, tzinfo=UTC)
    times = dict.fromkeys(["received_at", "began_at", "effective_at"], began.isoformat())
    command = {"command_id": "c", "kind": "wiper", "party": "grid", "source": "backend", "limit_w": 4200}
    intervention = {"id": name, "target": "consumption"} | command | times | fields
    measured = [
        {"at": (began + timedelta(minutes=n)).isoformat(), "power_w": w} for n, w in enumerate(powers_w)
    ]
    box.publish(
        "records/intervention", {"intervention": intervention, "revision": revision, "samples": measured}
    )
    box.settle()


def table(answer):
    return list(csv.DictReader(io.StringIO(answer.raise_for_status().text)))


@pytest.mark.parametrize(
    ("kind", "fields", "sent"),
    [
        ("direct", {"target": "feed-in", "percent": 60}, {"level": {"percent": 60}}),
        ("direct", {"target": "W4", "closed": True}, {"level": {"closed": True}}),
        ("wiper", {"limit_w": None, "until": "2100-01-01T00:00:00Z"}, {"level": {}}),
        ("emergency", {"limit_w": 0}, {"level": {"limit_w": 0}}),
        ("reserve", {"minimum": True}, {"level": {"minimum": True}}),
        ("soft-start", {"limit_w": 4200, "duration_s": 300}, {"seconds": 300}),
        ("communication-loss", {"minimum": True, "after_s": 900}, {"seconds": 900}),
        ("schedule", {"start": "2100-01-01T00:00:00Z", "levels": [{"limit_w": 5000}]}, {"seconds": 900}),
        ("programme", {"windows": [EVENING]}, {"party": "grid"}),
    ],
)
def test_each_function_reaches_the_box(backend, kind, fields, sent):
    box = backend.connect(backend.enrol(minimum_w=4200))
    command_id = give(backend.http, box.id, kind, **fields)
    command = wait_for(lambda: box.got("control/function"))[0]
    assert command.items() >= ({"id": command_id, "kind": kind} | sent).items()
    assert abs(datetime.fromisoformat(box.got("control/time")[0]["at"]) - datetime.now(UTC)).seconds < 60


@pytest.mark.parametrize(
    ("kind", "fields", "reason"),
    [
        ("direct", {}, "give one of limit_w"),
        ("direct", {"percent": 60}, "consumption takes one of"),
        ("direct", {"limit_w": 5000, "minimum": True}, "consumption takes one of"),
        ("direct", {"target": "feed-in", "percent": 101}, "percent"),
        ("direct", {"target": "S1", "closed": True, "party": "market"}, "only the grid may drive a relay"),
        ("direct", {"limit_w": 4199}, "below the §14a minimum"),
        ("wiper", {"limit_w": 5000}, "until: is missing"),
        ("soft-start", {"limit_w": 0, "duration_s": 60}, "below the §14a minimum"),
        ("programme", {"windows": [{"start": "17:00", "end": "18:00", "limit_w": 0}]}, "below the §14a"),
        ("programme", {"windows": [EVENING | {"start": "17:00Z"}]}, "without an offset"),
        ("programme", {"windows": [EVENING | {"end": "19:01"}]}, "would have 121"),
        ("programme", {"windows": [EVENING | {"start": "01:30", "end": "03:30"}]}, "would have 180"),
        ("schedule", {"start": "2020-01-01T00:00:00Z", "levels": [{"limit_w": 5000}]}, "in the past"),
        ("grid-state", {"state": "yellow", "preventive": True}, "120 minutes a day"),
        ("grid-state", {"state": "red", "preventive": True}, "no emergency"),
        ("revoke", {"revokes": "nothing"}, "no command nothing"),
    ],
)
def test_bad_order_is_refused_and_leaves_nothing_behind(backend, kind, fields, reason):
    box_id = backend.enrol(minimum_w=4200)
    answer = refusal(backend.http, box_id, kind, **fields)
    assert answer.startswith("422")
    assert reason in answer
    box = backend.connect(box_id)
    assert box.got("control/function") + box.got("grid/state") == []


def test_preventive_hours_add_up_for_each_box_and_day_and_return_when_revoked(backend):
    def hours(start, end, day=DAY):
        return {
            "start": f"{day}T{start}:00Z",
            "until": f"{day}T{end}:00Z",
            "minimum": True,
            "preventive": True,
        }

    one, other = backend.enrol(minimum_w=4200), backend.enrol(minimum_w=4200)
    first = give(backend.http, one, "wiper", **hours("08:00", "09:30"))
    give(backend.http, one, "direct", **hours("09:00", "10:00"))
    assert f"On {DAY}, {one} would have 135" in refusal(backend.http, one, "wiper", **hours("12:00", "12:15"))
    assert "would have 240" in refusal(backend.http, one, "programme", windows=[EVENING])
    give(backend.http, one, "wiper", **hours("12:00", "16:00") | {"preventive": False})
    give(backend.http, one, "wiper", **hours("12:00", "14:00", DAY + timedelta(days=1)))
    give(backend.http, other, "wiper", **hours("12:00", "14:00"))
    assert revoke(backend.http, first).status_code == 202
    give(backend.http, one, "wiper", **hours("18:00", "19:00"))


def test_each_role_commands_only_what_and_where_it_may(backend):
    box_id, foreign = backend.enrol(groups=["west"], minimum_w=4200), backend.enrol(groups=["east"])
    grid, market, viewer = (
        backend.client(role, "west") for role in ("grid-operator", "market-party", "viewer")
    )
    assert refusal(market, box_id, "grid-state", state="green").startswith("403")
    assert refusal(market, box_id, "emergency", limit_w=None).startswith("403")
    assert refusal(market, box_id, "direct", limit_w=None, party="grid").startswith("403")
    assert refusal(grid, box_id, "direct", limit_w=0, party="market").startswith("403")
    assert refusal(viewer, box_id, "direct", limit_w=5000).startswith("403")
    assert "No box is enrolled" in refusal(grid, foreign, "direct", limit_w=5000)
    give(market, box_id, "direct", limit_w=0)
    everywhere = backend.command("red", box_id, foreign)
    assert list(viewer.get(f"/api/v1/commands/{everywhere}").json()["receipts"]) == [box_id]
    assert revoke(market, everywhere).status_code == 422
    assert revoke(grid, everywhere).status_code == 202
    assert backend.receipts(everywhere) == {box_id: "superseded", foreign: "pending"}


def test_market_party_sees_what_outranked_its_command_and_nothing_of_its_rivals(backend):
    box = backend.connect()
    pool, rival = backend.client("market-party"), backend.client("market-party")
    own, yellow = give(pool, box.id, "direct", limit_w=11_000), backend.command("yellow", box.id)
    give(rival, box.id, "direct", limit_w=9000)
    box.receipt(own, "received", 1, outranked_by=yellow)
    shown = pool.get(f"/api/v1/commands/{own}").json()
    assert shown["outranked_by"] == {box.id: {"id": yellow, "kind": "grid-state", "party": "grid"}}
    assert shown["ended_by"] == {}
    assert rival.get(f"/api/v1/commands/{own}").status_code == 404
    assert own not in rival.get("/commands").text
    assert revoke(rival, own).status_code == 422


def test_box_that_was_away_learns_of_the_revocation_once(backend):
    box_id = backend.enrol()
    direct = give(backend.http, box_id, "direct", limit_w=0)
    revocation = revoke(backend.http, direct).json()["id"]
    box = backend.connect(box_id, commands=[direct])
    assert {command["id"] for command in box.got("control/function")} == {revocation}
    box.receipt(revocation, "applied", 1)
    box.cut()
    assert backend.connect(box_id).got("control/function") == []


def test_evidence_is_stored_once_in_its_latest_revision(backend):
    box = backend.connect()
    report(box, "i1", 1, released_at=from_now(), powers_w=[4140] * 600)
    report(box, "i1", 0, powers_w=[4140])
    report(box, "i2")
    rows = table(backend.http.get("/api/v1/interventions.csv", params={"box": box.id}))
    assert [bool(row["released_at"]) for row in rows] == [True, False]
    rows = table(backend.http.get("/api/v1/interventions/samples.csv", params={"box": box.id, "id": "i1"}))
    assert (len(rows), rows[-1]["at"], rows[-1]["power_w"]) == (600, "2026-03-11T04:59:00+01:00", "4140")


def test_exported_evidence_holds_no_formula_for_a_spreadsheet(backend):
    box = backend.connect()
    report(box, "i1", sender="=cmd|x")
    report(box, "i2")
    rows = table(backend.http.get("/api/v1/interventions.csv", params={"box": box.id}))
    assert [row["sender"] for row in rows] == ["'=cmd|x", ""]


def test_evidence_is_shown_only_to_its_parties(backend):
    box, pool = backend.connect(backend.enrol(groups=["proof"])), backend.client("market-party")
    report(box, "i1")
    report(box, "i2", party="market", command_id=give(pool, box.id, "direct", limit_w=4200))
    assert [each["id"] for each in pool.get("/api/v1/interventions").json()] == ["i2"]
    assert pool.get(f"/evidence/{box.id}/i1").status_code == 404
    assert backend.client("grid-operator", "elsewhere").get("/api/v1/interventions").json() == []
    assert f"/evidence/{box.id}/i1" in backend.http.get(f"/boxes/{box.id}").text


def test_evidence_is_chosen_by_time_and_a_bad_query_is_refused(backend):
    box = backend.connect()
    report(box, "i1")
    for end, found in ("2026-03-10T18:00Z", []), ("2026-03-10T18:01Z", ["i1"]):
        answer = backend.http.get("/api/v1/interventions", params={"box": box.id, "end": end})
        assert [each["id"] for each in answer.json()] == found
    for query in "box=%00", "start=yesterday", "start=2026-01-01T00:00":
        assert backend.http.get(f"/api/v1/interventions.csv?{query}").status_code == 422


def test_evidence_outlasts_its_box(backend):
    box = backend.connect()
    report(box, "i1")
    backend.http.delete(f"/api/v1/boxes/{box.id}").raise_for_status()
    kept = backend.http.get("/api/v1/interventions", params={"box": box.id}).json()
    assert [each["id"] for each in kept] == ["i1"]


def test_backend_forgets_evidence_only_well_after_two_years(tmp_path):
    now = datetime.now(UTC)
    times = dict.fromkeys(["received_at", "began_at", "released_at"], "1970-01-02T00:00Z")
    facts = {"command_id": "c", "kind": "direct", "party": "grid", "source": "input", "target": "feed-in"}
    unset_clock = EvidenceReport(intervention={"id": "i"} | facts | times, revision=0, samples=[{"at": now}])
    with (
        open_database(make_url(database_in(tmp_path))) as database,
        database.transaction() as connection,
    ):
        store_reports(Work(connection, now, QUICK), [Arrival("box", "", unset_clock)])
        for years, kept in (2, 1), (3, 0):
            forget_old(Work(connection, now + timedelta(days=366 * years), QUICK))
            assert [len(connection.execute(t.select()).all()) for t in (interventions, samples)] == [kept] * 2


@pytest.mark.parametrize(
    ("typed", "sent"),
    [
        (
            {"kind": "schedule", "levels": "4.2; - 7", "start": "2100-01-01T00:00"},
            {"levels": [{"limit_w": 4200}, {}, {"limit_w": 7000}]},
        ),
        ({"kind": "communication-loss", "level": "minimum", "minutes": "15"}, {"seconds": 900}),
        ({"kind": "direct", "level": "power", "power_kw": "0", "party": "market"}, {"party": "market"}),
    ],
)
def test_form_gives_the_same_commands(backend, typed, sent):
    box = backend.connect()
    fields = {"to": "boxes", "boxes": f" {box.id}, ", "target": "consumption"} | typed
    for wrong in (
        {"to": ""},
        {"boxes": "a/b"},
        {"target": "S1"},
        dict.fromkeys(["levels", "minutes", "power_kw"], "x"),
    ):
        assert backend.http.post("/commands", data=fields | wrong).status_code == 422
    assert backend.http.post("/commands", data=fields).status_code == 303
    assert wait_for(lambda: box.got("control/function"))[0].items() >= sent.items()


def test_programme_is_given_and_revoked_and_evidence_read_on_a_german_phone(backend, open_page):
    box = backend.connect()
    page = open_page(f"{backend.url}/login?token={TOKEN}", locale="de-DE", expected=["422"])
    page.goto(f"{backend.url}/commands?to=box:{box.id}")
    page.get_by_label("Art des Befehls").select_option("Schaltprogramm")
    page.get_by_label("Was gesteuert wird").select_option("Einspeisung")
    page.get_by_label("Vorgabe").select_option("Ein Anteil der Modulleistung")
    page.get_by_label("Höchster Anteil").fill("62,5")
    page.get_by_label("Fenster 1 von").fill("11:00")
    page.get_by_role("button", name="Befehl senden").click()
    expect(page.locator("#to1-note")).to_be_visible()
    page.get_by_label("Fenster 1 bis").fill("14:00")
    page.get_by_label("Mo", exact=True).uncheck()
    assert not overflows(page)
    page.get_by_role("button", name="Befehl senden").click()
    command = wait_for(lambda: box.got("control/function"))[0]
    [window] = command["windows"]
    assert (window["days"][0], window["end"], window["level"]) == ("tue", "14:00:00", {"percent": 62.5})
    page.wait_for_url("**/progress")
    page.goto(f"{backend.url}/commands")
    page.get_by_role("button", name="Widerrufen").first.click()
    wait_for(lambda: any(each.get("revokes") == command["id"] for each in box.got("control/function")))

    silent = at_place("<b>garage</b>", NO_ANSWER)
    report(box, "i1", problem=silent, problem_cause=coded(silent))
    page.goto(f"{backend.url}/evidence?box={box.id}&first_day=2026-03-10")
    page.get_by_role("link", name="Bezug: höchstens 4,2").click()
    expect(page.locator(".intervention")).to_contain_text("<b>garage</b>: keine Antwort")
    expect(page.locator(".chart .bars")).to_have_count(2)
    assert not overflows(page)
    with page.expect_download() as download:
        page.get_by_role("link", name="Messwerte als CSV").click()
    assert download.value.path().read_text("utf-8-sig").splitlines()[2].endswith(";4200;4140;")
