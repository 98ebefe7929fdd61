"""Whether what a box sent is signed with its key, and is what it claims to be."""

from datetime import datetime
from typing import NamedTuple

from clscore.errors import InputError
from clscore.messages.records import PASSED_ON, RecordReport, passed_on_text
from clscore.records import logbook
from clscore.records.keys import parse_key
from clscore.records.marks import JOURNAL
from clscore.records.ocmf import parse_payload, split_record
from clscore.records.signing import is_signed

OTHER_KEY = "other-key"
BAD_SIGNATURE = "bad-signature"
MISPLACED = "misplaced"
"""Well signed, but for another box or another number."""
CONFLICT = "conflict"
"""Another record has been verified under this number."""
UNREADABLE = "unreadable"


class Checked(NamedTuple):
    problem: str | None
    at: datetime | None = None
    subject: str = ""


def check_report(box_id: str, report: RecordReport) -> Checked:
    """Against the key that it names."""
    place, signature = (box_id, report.journal, report.number), report.signature or ""
    if report.series == "wallbox":
        is_good = is_signed(report.key, PASSED_ON, passed_on_text(box_id, report), signature)
        return Checked(None if is_good else BAD_SIGNATURE)
    if report.series == "logbook":
        if not is_signed(report.key, logbook.PURPOSE, report.text, signature):
            return Checked(BAD_SIGNATURE)
        if (entry := logbook.parse_entry(report.text)) is None:
            return Checked(UNREADABLE)
        is_placed = (entry.box, entry.journal, entry.number) == place
        return Checked(None if is_placed else MISPLACED, entry.at, _storable(entry.kind))
    try:
        payload, der = split_record(report.text)
        if not parse_key(report.key).verifies(der, payload):
            return Checked(BAD_SIGNATURE)
        record = parse_payload(payload)
    except InputError:
        return Checked(UNREADABLE)
    is_placed = (record.signer, record.text(JOURNAL), record.page) == place and record.series == "T"
    return Checked(None if is_placed else MISPLACED, record.readings[0].at, _storable(record.text("ID")))


def _storable(text: str) -> str:
    return text[:200].encode(errors="replace").decode().replace("\0", "")
