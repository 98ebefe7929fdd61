import time

from clscore.ntp import checker
from clslab.pki import LabPki
from tests.rigs.backend import Backend
from tests.rigs.chrony import chronyd
from tests.support import wait_for


def test_doubtful_clocks_raise_alerts_until_they_are_right(tmp_path, monkeypatch):
    ahead_s = [5.0]
    monkeypatch.setattr(checker.ClockChecker.__init__, "__defaults__", (lambda: time.time() + ahead_s[0],))

    def open_alerts(kind):
        alerts = backend.http.get("/api/v1/alerts").raise_for_status().json()
        return " ".join(alert["text"] for alert in alerts if alert["kind"] == kind)

    with chronyd(tmp_path) as server:
        settings = {"time": {"server": str(server), "interval_s": 0.2}}
        with Backend(tmp_path, LabPki(tmp_path / "pki"), **settings).running() as backend:
            wait_for(lambda: "s ahead; the limit is 0.09 s" in open_alerts("backend-clock"))
            ahead_s[0] = 0
            wait_for(lambda: not open_alerts("backend-clock"))

            box = backend.connect()
            box.publish("site/clock", {"message_id": "a", "state": "stale", "problem": "no answer"})
            box.settle()
            assert open_alerts("clock") == "The clock of the box is in doubt: no answer"
            box.publish("site/clock", {"message_id": "b", "state": "trusted"})
            box.settle()
            assert not open_alerts("clock")
