"""One OCMF record: `OCMF|payload|signature`. The signature covers the payload's bytes as they stand."""

import hashlib
import json
import re
from collections import Counter
from dataclasses import dataclass
from datetime import datetime
from decimal import Decimal
from typing import Any, NamedTuple

from clscore.errors import InputError
from clscore.records.keys import decode_bytes

MAX_RECORD_CHARACTERS = 2**20

PREVIOUS = "XP"
"""Our field for the SHA-256 of the payload on the page before; empty on the first."""
DRIVERS_PREVIOUS = "XD"
"""The same for this driver's last record, so that an excerpt for one driver can be checked too."""

_PAGE = re.compile(r"([TF])(\d{1,18})", re.ASCII)
_PADDED_VALUE = re.compile(r'("RV"\s*:\s*)(0\d[\d.]*)')
# Numbers stay text: a reading's decimal places are significant.
_decode_json = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str).decode
_decode_pairs = json.JSONDecoder(parse_int=str, object_pairs_hook=list).decode
_SIGNATURE_FIELDS = ("SA", "SE", "SM", "SD")


class BadRecord(InputError):
    """A text is not laid out as OCMF demands."""


class Reading(NamedTuple):
    at: datetime
    time_status: str
    """S synchronised, I informative, R relative, U unknown."""
    reason: str
    """TX: B begins a charge; E, L, R, A and P end it; X is a fault."""
    value: Decimal | None
    register: str
    unit: str
    error_flags: str
    meter_state: str


@dataclass(slots=True)
class Record:
    payload: bytes
    fields: dict[str, Any]
    series: str
    page: int
    readings: list[Reading]

    def text(self, key: str) -> str:
        value = self.fields.get(key)
        return value if isinstance(value, str) else ""

    @property
    def signer(self) -> str:
        return self.text("GS") or self.text("MS") or self.text("CI")

    @property
    def digest(self) -> str:
        return payload_digest(self.payload)


def payload_digest(payload: bytes) -> str:
    """The link of the chain. It leaves the signature out, since anyone can re-encode that."""
    return hashlib.sha256(payload).hexdigest()


def split_record(text: str) -> tuple[bytes, bytes]:
    """The signed bytes and their signature."""
    if len(text) > MAX_RECORD_CHARACTERS:
        raise BadRecord(f"is longer than the limit of {MAX_RECORD_CHARACTERS} characters")
    sections = text.strip().split("|")
    if len(sections) != 3 or sections[0] != "OCMF":
        raise BadRecord("is not laid out as OCMF|payload|signature")
    try:
        return sections[1].encode(), decode_bytes(_decode_json(sections[2])["SD"])
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise BadRecord("has no readable signature (SD)") from None


def unsigned_extras(text: str) -> list[str]:
    """Unknown or repeated fields beside the signature, of a text that `split_record` has accepted."""
    names = [name for name, _ in _decode_pairs(text.strip().rpartition("|")[2])]
    return [name for name, count in Counter(names).items() if count > 1 or name not in _SIGNATURE_FIELDS]


def parse_payload(payload: bytes) -> Record:
    text = payload.decode()
    try:
        try:
            fields = _decode_json(text)
        except ValueError:
            # Some meters pad readings with zeros, which JSON forbids.
            fields = _decode_json(_PADDED_VALUE.sub(r'\1"\2"', text))
        if "\\u" in text:
            json.dumps(fields, ensure_ascii=False).encode()  # half a surrogate pair is no text
    except (ValueError, RecursionError):
        raise BadRecord("has a payload that is not JSON") from None
    if not isinstance(fields, dict) or not (page := _PAGE.fullmatch(str(fields.get("PG")))):
        raise BadRecord("has no page number (PG)")
    if not isinstance(fields.get("RD"), list) or not fields["RD"]:
        raise BadRecord("has no readings (RD)")
    return Record(payload, fields, page[1], int(page[2]), _readings(fields["RD"]))


def _readings(entries: list[Any]) -> list[Reading]:
    readings: list[Reading] = []
    # A field that is left out keeps its value from the reading before.
    held: dict[str, Any] = {"TX": "", "RV": None, "RI": "", "RU": "", "EF": ""}
    try:
        for entry in entries:
            held |= entry
            stamp, time_status = held["TM"].split(" ")
            at = datetime.fromisoformat(stamp)
            value = None if held["RV"] is None else Decimal(held["RV"].strip())
            if at.tzinfo is None or not 1900 < at.year < 2200:
                raise ValueError
            if value is not None and not (value.is_finite() and -20 < value.adjusted() < 20):
                raise ValueError
            texts = held["TX"], held["RI"], held["RU"], held["EF"], held["ST"]
            "".join(texts)  # raises TypeError unless all are text
            readings.append(Reading(at, time_status, texts[0], value, texts[1], texts[2], texts[3], texts[4]))
    except (ValueError, TypeError, KeyError, AttributeError, ArithmeticError):
        raise BadRecord(
            f"has a reading (number {len(readings) + 1}) with a missing or malformed field"
        ) from None
    return readings
