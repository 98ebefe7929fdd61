"""The fields that carry a cause's code are new, so each end must do without them and put up with them."""

import json

from clscore.causes import NO_ANSWER, at_place, coded
from clscore.messages.commands import Receipt
from clscore.messages.eebus import EebusStatus
from clscore.messages.evidence import EvidenceReport
from clscore.messages.status import ChargerStatus, DeviceList
from clscore.messages.updates import UpdateReport
from clscore.records.signing import receipt_text
from tests.compat.release import released

AT = "2026-01-05T10:00:00Z"
SILENT = at_place("garage", NO_ANSWER)

ECHO = """
import importlib, json, sys
from clscore.records.receipts import receipt_text
sent = json.load(sys.stdin)
read = [getattr(importlib.import_module(module), name).decode(text.encode()) for module, name, text in sent]
print(json.dumps([receipt_text("box", read[0]), [each.encode().decode() for each in read]]))
"""


def messages(code):
    problem, detail = {"problem": SILENT, "problem_cause": code}, {"detail": SILENT, "detail_cause": code}
    intervention = {"id": "i", "command_id": "c", "kind": "grid-state", "party": "grid"}
    intervention |= {"source": "backend", "target": "consumption", "received_at": AT, "began_at": AT}
    pump = {"limits": "consumption", "paired_by": "installer", "state": "offline"} | problem
    return [
        Receipt(message_id="m", command_id="c", outcome="failed", step=1, at=AT, **detail),
        UpdateReport(message_id="m", attempt="a", step="failed", **detail),
        ChargerStatus(at=AT, online=False, allowed_a=0, reason="", **problem),
        DeviceList(at=AT, devices=[{"kind": "meter", "name": "meter", "online": False} | problem]),
        EvidenceReport(message_id="m", revision=0, intervention=intervention | problem),
        EebusStatus(message_id="m", at=AT, ski="a" * 40, ship_id="s", listen="[::1]:1", devices={"p": pump}),
    ]


def test_the_release_reads_messages_with_codes_and_sends_them_without():
    new, bare = messages(coded(SILENT)), messages(None)
    assert all(b'"code":"no-answer"' in each.encode() for each in new)
    sent = [(type(each).__module__, type(each).__name__, each.encode().decode()) for each in new]
    echo = released().run("-c", ECHO, input=json.dumps(sent))
    assert echo.returncode == 0, echo.stderr
    signed, returned = json.loads(echo.stdout)
    assert signed == receipt_text("box", new[0])
    assert returned == [each.encode().decode() for each in bare]
