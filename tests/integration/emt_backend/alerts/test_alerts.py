import asyncio
import hashlib
import hmac
import json
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from clscore.times import utc_now
from emt_backend.alerts import webhook
from emt_backend.alerts.raising import AlertKind, clear_alert, raise_alert
from emt_backend.alerts.watch import check_boxes
from emt_backend.core.config import AlertSettings
from tests.rigs.access import (
    backend,  # noqa: F401
    worker,
)
from tests.rigs.backend import QUICK
from tests.support import eventually

pytestmark = pytest.mark.both_databases

GAP = AlertKind("gap", "No prices for %(day)s.")
SECRET = "a-secret-for-the-webhook"


def ago(minutes):
    return utc_now() - timedelta(minutes=minutes)


def check(backend, now=None):
    with backend.work(now) as work:
        check_boxes(work, AlertSettings())


def kinds(backend, box_id, **params):
    return [alert["kind"] for alert in backend.get("alerts", **params) if alert["box_id"] == box_id]


def test_offline_alert_waits_ten_minutes_and_clears_when_the_box_returns(backend):
    for box_id, heard in ("gone", 30), ("blinked", 12), ("unborn", None):
        backend.enrol(box_id)
        if heard:
            backend.site(box_id, ago(heard), power_w=0)
    check(backend, ago(11)), check(backend, ago(5)), check(backend)
    assert [kinds(backend, box_id) for box_id in ("gone", "blinked", "unborn")] == [["offline"], [], []]
    backend.site("gone", power_w=0), backend.site("blinked", power_w=0)
    check(backend)
    assert backend.get("alerts") == []
    assert [kinds(backend, box_id, cleared=True) for box_id in ("gone", "blinked")] == [["offline"], []]


@pytest.mark.parametrize(
    ("box_id", "status", "is_raised"),
    [
        ("above", {"state": "yellow", "limit_w": 4200, "power_w": 11_500, "charging_w": 11_000}, True),
        ("above-minimum", {"state": "yellow", "power_w": 11_500, "charging_w": 11_000}, True),
        ("not-stopped", {"state": "red", "power_w": 1400, "charging_w": 1400}, True),
        ("high-voltage", {"state": "yellow", "limit_w": 4200, "power_w": 4500, "charging_w": 4500}, False),
        ("cooking", {"state": "yellow", "limit_w": 4200, "power_w": 9000, "charging_w": 4100}, False),
        ("sunshine", {"state": "yellow", "limit_w": 4200, "power_w": 3000, "charging_w": 11_000}, False),
        ("free", {"power_w": 11_500, "charging_w": 11_000}, False),
    ],
)
def test_only_a_site_above_its_limit_raises_an_alert(backend, box_id, status, is_raised):
    backend.enrol(box_id, minimum_w=4200)
    for now in ago(6), utc_now():
        backend.site(box_id, now, **status)
        check(backend, now)
    assert kinds(backend, box_id) == ["limit-not-followed"] * is_raised


def test_a_failed_receipt_raises_the_alert_until_the_command_is_applied(backend):
    backend.enrol("stuck")
    order = {"kind": "grid-state", "state": "red", "boxes": ["stuck"]}
    command_id = backend.http.post("/api/v1/commands", json=order).json()["id"]
    for step, outcome, now, expected in (
        (1, "failed", ago(6), ["limit-not-followed"]),
        (2, "applied", None, []),
    ):
        backend.hear("stuck", "receipts/command", command_id=command_id, outcome=outcome, step=step)
        check(backend, now)
        assert kinds(backend, "stuck") == expected


@pytest.fixture
def receiver():
    """Refuses its first two requests."""
    posts = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            posts.append(
                (self.headers["X-Signature-256"], self.rfile.read(int(self.headers["Content-Length"])))
            )
            self.send_response(503 if len(posts) < 3 else 204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.02]).start()
        yield f"http://127.0.0.1:{server.server_port}/private-path", posts
        server.shutdown()


async def test_two_workers_post_each_change_once_it_is_taken(tmp_path, pki, receiver, caplog):
    url, posts = receiver
    settings = {"alerts": {"webhook": url, "webhook_secret": SECRET}}
    with worker(tmp_path, pki, QUICK, **settings) as one, worker(tmp_path, pki, QUICK, **settings) as other:
        for each in one, other:
            each.fleet.jobs.clear()
            webhook.register(each.fleet)
            await each.fleet.transact(raise_alert, GAP, day="Monday")
        jobs = [asyncio.create_task(each.fleet.jobs[0]()) for each in (one, other)]
        await eventually(lambda: len(posts) >= 3)
        await one.fleet.transact(clear_alert, GAP)
        await eventually(lambda: b"[cleared]" in posts[-1][1])
        for job in jobs:
            job.cancel()
    raised, cleared = (json.loads(body) for _, body in posts[2:])
    assert raised["text"] == "[warning] backend: No prices for Monday."
    assert [alert["id"] for alert in cleared["alerts"]] == [raised["alerts"][0]["id"]]
    assert posts[2][0] == "sha256=" + hmac.new(SECRET.encode(), posts[2][1], hashlib.sha256).hexdigest()
    assert "alerts.webhook: it answers 503" in caplog.text
    assert "private-path" not in caplog.text
