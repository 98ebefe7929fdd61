"""What the backend makes of the signatures on a box's evidence."""

import csv
import io
from datetime import timedelta

import pytest

from clscore.causes import NO_ANSWER, at_place, coded
from clscore.messages.evidence import EvidenceReport
from clscore.records.evidence_file import check_evidence
from clscore.records.signing import EVIDENCE_PURPOSE, evidence_text, new_private_pem, pem_signer
from tests.rigs.backend import backend, shared_backend  # noqa: F401
from tests.rigs.grid import START

pytestmark = pytest.mark.both_databases

OWN, NEXT = (pem_signer(new_private_pem(), "test") for _ in range(2))
DOUBT = at_place("=meter", NO_ANSWER)


def send(box, name, revision, signer=OWN, power_w=9000, **altered):
    """Revision 1 is the last."""
    at = START + timedelta(minutes=revision)
    facts = {"id": name, "command_id": "c", "kind": "wiper", "party": "grid", "source": "backend"}
    facts |= {"target": "consumption", "limit_w": 4200, "received_at": START, "began_at": START}
    report = EvidenceReport(
        intervention=facts | {"released_at": at if revision else None},
        revision=revision,
        samples=[{"at": at, "power_w": power_w, "doubt": DOUBT, "doubt_cause": coded(DOUBT)}],
    )
    if signer:
        signature = signer.sign_text(EVIDENCE_PURPOSE, evidence_text(box.id, report))
        report = report.model_copy(update={"signature": signature, "key": signer.public.der.hex()} | altered)
    box.publish("records/intervention", report.encode())
    box.settle()
    return report


def get(backend, box, path="", **params):
    answer = backend.http.get(f"/api/v1/interventions{path}", params={"box": box.id} | params)
    return answer.raise_for_status()


def signatures(backend, box):
    return {each["id"]: each["signature"] for each in get(backend, box).json()}


def test_each_intervention_says_how_it_is_signed(backend):
    box = backend.connect()
    for revision in 1, 0:
        repeated = send(box, "good", revision)
    box.publish("records/intervention", repeated.encode())
    send(box, "released", 0, signer=None)
    send(box, "gap", 1)
    send(box, "altered", 0, samples=())
    send(box, "garbled", 0, key="\0", signature="\0")
    send(box, "twice", 0)
    send(box, "twice", 0, power_w=0)
    wrong = dict.fromkeys(["altered", "garbled", "twice"], "wrong")
    assert signatures(backend, box) == {"good": "signed", "released": "unsigned", "gap": "incomplete"} | wrong
    alerts = backend.http.get("/api/v1/alerts").json()
    assert "bad-record" in {each["kind"] for each in alerts if each["box_id"] == box.id}
    for name, found in ("good", []), ("gap", ["missing-pages"]):
        checked = check_evidence(get(backend, box, "/signed.jsonl", id=name).text, name, [OWN.public])
        assert [finding.kind for finding in checked.findings] == found


def test_evidence_under_a_new_key_counts_once_that_is_accepted(backend):
    box = backend.connect()
    send(box, "before", 0)
    send(box, "after", 0, signer=NEXT)
    assert signatures(backend, box) == {"before": "signed", "after": "wrong"}
    backend.http.put(f"/api/v1/boxes/{box.id}/key", json={"key": NEXT.public.der.hex()}).raise_for_status()
    assert signatures(backend, box) == {"before": "signed", "after": "signed"}


def test_doubted_sample_is_marked_and_is_no_excess(backend):
    box = backend.connect()
    send(box, "i", 0)
    [row] = csv.DictReader(io.StringIO(get(backend, box, "/samples.csv").text))
    assert list(row.items())[-2:] == [("power_w", "9000"), ("doubt", "'=meter: no answer")]
    page = backend.http.get(f"/evidence/{box.id}/i").text
    assert "1 × =meter: no answer" in page
    assert ("In doubt" in page, "Above the limit" in page) == (True, False)
