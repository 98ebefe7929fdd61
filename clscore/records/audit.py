"""Checks a file of records: each signature, and what the records say together."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum

from clscore.garbage import without_garbage_collection
from clscore.records.charges import RecordedCharge, assemble_charges
from clscore.records.container import Entry
from clscore.records.findings import NOTES, Finding, Kind
from clscore.records.keys import BadKey, PublicKey, parse_key
from clscore.records.marks import JOURNAL
from clscore.records.ocmf import BadRecord, Record, parse_payload, split_record, unsigned_extras
from clscore.records.sequence import Placed, sequence_findings


class Signature(StrEnum):
    VALID = "valid"
    INVALID = "invalid"
    NO_KEY = "no-key"


@dataclass(slots=True)
class CheckedRecord:
    signature: Signature = Signature.INVALID
    key: PublicKey | None = None
    """The one that the signature is valid for."""
    record: Record | None = None
    """None if it cannot be read."""


@dataclass
class Audit:
    records: list[CheckedRecord] = field(default_factory=list)
    charges: list[RecordedCharge] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)
    notes: list[Finding] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return bool(self.records) and not self.findings


@without_garbage_collection()
def audit(
    entries: Sequence[Entry], trusted_keys: Sequence[PublicKey] = (), one_driver: bool = False
) -> Audit:
    """With trusted keys, those in the file count for nothing."""
    result = Audit()
    found: list[Finding] = []
    series: dict[tuple[str, str], list[Placed]] = defaultdict(list)
    signers_keys: dict[str, PublicKey] = {}
    # All signatures first: alternating with the parser keeps the curve's tables out of the processor's cache.
    signed = [_check_signature(entry, number, trusted_keys, found) for number, entry in enumerate(entries, 1)]
    for number, (checked, payload) in enumerate(signed, start=1):
        result.records.append(checked)
        if payload is None:
            continue
        try:
            record = checked.record = parse_payload(payload)
        except BadRecord as error:
            found.append(Finding(Kind.UNREADABLE, number, f"the record {error}"))
            continue
        series[f"{record.signer} {record.text(JOURNAL)}", record.series].append(Placed(number, record))
        # Whoever edits a file can sign the edited record with a key of their own.
        if (
            checked.key
            and not trusted_keys
            and signers_keys.setdefault(record.signer, checked.key) != checked.key
        ):
            found.append(
                Finding(Kind.KEY_CHANGED, number, "its key is not that of the signer's other records")
            )
    for what in (what for entry in entries for what in entry.unread):
        found.append(Finding(Kind.NOT_CHECKED, None, f"the file holds what was not checked: {what}"))
    if signers_keys:
        text = "the key comes from the file itself, which proves nothing about its origin"
        found.append(Finding(Kind.KEY_FROM_FILE, None, text))
    for (_, letter), placed in series.items():
        placed.sort(key=lambda each: each.record.page)
        found += sequence_findings(placed, one_driver)
        if letter == "T":
            result.charges += assemble_charges(placed, found)
    for finding in sorted(found, key=lambda finding: finding.record or 0):
        (result.notes if finding.kind in NOTES else result.findings).append(finding)
    return result


def _check_signature(
    entry: Entry, number: int, trusted_keys: Sequence[PublicKey], found: list[Finding]
) -> tuple[CheckedRecord, bytes | None]:
    checked = CheckedRecord()
    try:
        payload, signature = split_record(entry.record)
        if extras := unsigned_extras(entry.record):
            text = f"no signature covers the further field {extras[0]!r:.40} beside its signature"
            found.append(Finding(Kind.NOT_CHECKED, number, text))
        keys = trusted_keys or _enclosed_keys(entry, number, found)
        checked.key = next((key for key in keys if key.verifies(signature, payload)), None)
        if checked.key is not None:
            checked.signature = Signature.VALID
        elif keys:
            text = "the signature does not fit: the record was changed, or signed with another key"
            found.append(Finding(Kind.BAD_SIGNATURE, number, text))
        elif entry.key is None:
            checked.signature = Signature.NO_KEY
    except BadRecord as error:
        found.append(Finding(Kind.UNREADABLE, number, f"the record {error}"))
        return checked, None
    return checked, payload


def _enclosed_keys(entry: Entry, number: int, found: list[Finding]) -> list[PublicKey]:
    if entry.key is None:
        found.append(Finding(Kind.NO_KEY, number, "there is no key to check it with"))
        return []
    try:
        return [parse_key(entry.key)]
    except BadKey as error:
        found.append(Finding(Kind.UNREADABLE, number, f"the key beside the record {error}"))
        return []
