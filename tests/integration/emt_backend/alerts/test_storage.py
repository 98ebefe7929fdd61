from clscore.times import utc_now
from clslab.pki import LabPki
from tests.rigs.backend import Backend


def test_the_storage_alert_follows_the_status(tmp_path):
    with Backend(tmp_path, LabPki(tmp_path / "pki")).running() as backend:
        box = backend.connect()

        def alerts_after(**fields):
            box.publish("site/status", {"at": utc_now().isoformat(), "grid": {"state": "green"}, **fields})
            box.settle()
            alerts = backend.http.get("/api/v1/alerts").raise_for_status().json()
            return [each["details"]["problem"] for each in alerts if each["kind"] == "storage"]

        assert alerts_after() == []
        assert alerts_after(storage_problem="the card is full") == ["the card is full"]
        assert alerts_after(storage_problem="100 %s\0 broken") == ["100 %s broken"]
        assert alerts_after() == []
