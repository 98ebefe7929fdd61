"""What a check of records can find."""

from enum import StrEnum
from typing import NamedTuple


class Kind(StrEnum):
    UNREADABLE = "unreadable"
    BAD_SIGNATURE = "bad-signature"
    NO_KEY = "no-key"
    KEY_CHANGED = "key-changed"
    MISSING_PAGES = "missing-pages"
    REPEATED_PAGE = "repeated-page"
    OUT_OF_ORDER = "out-of-order"
    BROKEN_CHAIN = "broken-chain"
    NO_BEGIN = "no-begin"
    NO_END = "no-end"
    READING_BACKWARDS = "reading-backwards"
    TIME_BACKWARDS = "time-backwards"
    METER_CHANGED = "meter-changed"
    DRIVER_CHANGED = "driver-changed"
    DRIVER_NOT_VALID = "driver-not-valid"
    FAULT = "fault"
    STATEMENT_DIFFERS = "statement-differs"
    NOT_CHECKED = "not-checked"

    KEY_FROM_FILE = "key-from-file"
    TIME_NOT_TRUSTED = "time-not-trusted"
    MARKED = "marked"
    PRICES_FROM_STATEMENT = "prices-from-statement"
    NO_PRICE = "no-price"
    NOT_COMPARED = "not-compared"


NOTES = frozenset(
    {
        Kind.KEY_FROM_FILE,
        Kind.TIME_NOT_TRUSTED,
        Kind.MARKED,
        Kind.PRICES_FROM_STATEMENT,
        Kind.NO_PRICE,
        Kind.NOT_COMPARED,
    }
)
"""Worth knowing, but no reason to refuse the records."""


class Finding(NamedTuple):
    kind: Kind
    record: int | None
    """Its place in the file, counted from 1."""
    text: str
