"""The fields that carry a cause's code are new, so each end must do without them and put up with them."""

import json

from clscore.causes import NO_ANSWER, at_place, coded
from clscore.messages.commands import Receipt
from clscore.messages.eebus import EebusStatus
from clscore.messages.evidence import EvidenceReport, Sample
from clscore.messages.status import ChargerStatus, DeviceList
from clscore.messages.updates import UpdateReport
from clscore.records.logbook import LogEntry
from clscore.records.signing import receipt_text
from tests.compat.release import released

AT = "2026-01-05T10:00:00Z"
SILENT = at_place("garage", NO_ANSWER)

ECHO = """
import json, sys
from clscore.messages import commands, devices, eebus, evidence, status, updates
from clscore.records.receipts import receipt_text
kinds = [commands.Receipt, updates.UpdateReport, status.ChargerStatus, devices.DeviceList]
kinds += [evidence.EvidenceReport, eebus.EebusStatus]
read = [kind.decode(text.encode()) for kind, text in zip(kinds, json.load(sys.stdin), strict=True)]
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
    sent = [each.encode().decode() for each in new]
    echo = released().run("-c", ECHO, input=json.dumps(sent))
    assert echo.returncode == 0, echo.stderr
    signed, returned = json.loads(echo.stdout)
    assert signed == receipt_text("box", new[0])
    assert returned == [each.encode().decode() for each in bare]


def test_the_release_reads_signed_evidence_with_marks():
    bare = messages(None)[4].model_copy(update={"samples": (Sample(at=AT, power_w=1),)})
    new = {"signature": "30", "key": "30", "samples": (Sample(at=AT, power_w=1, doubt=SILENT),)}
    new["intervention"] = bare.intervention.model_copy(update={"caveat": SILENT})
    read = "from clscore.messages.evidence import EvidenceReport as R; print(R.decode(input()).encode())"
    echo = released().run("-c", read, input=bare.model_copy(update=new).encode().decode())
    assert echo.stdout == f"{bare.encode()}\n"


def test_the_release_reads_a_logbook_entry_with_codes():
    place = {"box": "box", "journal": "j", "number": 1, "previous": "", "at": AT}
    entry = LogEntry(**place, kind="meter", details={"fault": SILENT}, causes={"fault": coded(SILENT)})
    read = "from clscore.records.logbook import parse_entry; print(parse_entry(input()).details['fault'])"
    assert released().run("-c", read, input=entry.model_dump_json()).stdout == "garage: no answer\n"
