"""Grid control on the running home demo, judged by what the simulated hardware does."""

import subprocess
import sys
from datetime import timedelta

from clscore.times import utc_now
from tests.rigs.demo import (
    demo,  # noqa: F401
    start_charge,
    until,
)

DEMO_FLAGS = ("--site", "home")
MINIMUM_W = 13_020


def test_limits_reach_every_device_end_with_the_link_down_and_leave_evidence(demo, tmp_path):
    def give(kind, **fields):
        order = {"kind": kind, "boxes": [demo.boxes[0].id]} | fields
        return demo.backend.post("/api/v1/commands", order)["id"]

    def offered_a():
        return sum(charger["offered_a"] for charger in demo.site()["chargers"].values())

    def evidence(of):
        return {each["command_id"]: each for each in of.get("/api/v1/interventions")}

    start_charge(demo)
    until(lambda: offered_a() >= 16)
    feed_in = give("direct", target="feed-in", percent=30)
    until(lambda: demo.receipt(feed_in) == "applied")
    assert demo.site()["relays"].items() >= {"S1": False, "S2": True, "W3": False, "W4": False}.items()

    yellow = demo.set_light("yellow", boxes=[demo.boxes[0].id])
    until(lambda: demo.receipt(yellow) == "applied")
    assert demo.site()["relays"]["W4"]
    market = give("direct", party="market", limit_w=22_000)
    [rival] = until(lambda: demo.backend.get(f"/api/v1/commands/{market}")["outranked_by"]).values()
    assert (rival["id"], demo.status()["grid"]["limit_w"]) == (yellow, MINIMUM_W)

    stop = give("emergency", limit_w=0, until=(utc_now() + timedelta(seconds=8)).isoformat())
    until(lambda: stop in evidence(demo.boxes[0]))
    demo.handle("gateway/cut")
    until(lambda: offered_a() == 0)
    until(lambda: offered_a() > 0)
    demo.handle("gateway/restore")
    until(lambda: evidence(demo.backend).get(stop, {}).get("released_at"))
    proof = evidence(demo.backend)[stop]
    assert proof == evidence(demo.boxes[0])[stop]
    assert (proof["limit_w"], proof["minimum_w"], proof["problem"]) == (0, MINIMUM_W, None)

    assert proof["signature"] == "signed"
    address, file = f"/api/v1/interventions/signed.jsonl?id={proof['id']}", tmp_path / "evidence.jsonl"
    signed = demo.backend.request("GET", address).text
    assert signed == demo.boxes[0].request("GET", address).text
    for text, exit_code in (signed, 0), (signed.replace("emergency", "direct", 1), 1):
        file.write_text(text)
        done = subprocess.run([sys.executable, "-m", "steuerbox", "verify", file], capture_output=True)
        assert (done.returncode, b"signatures are valid" in done.stdout) == (exit_code, True)
