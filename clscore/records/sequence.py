"""Whether one signer's records are complete and in order."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

from clscore.records.findings import Finding, Kind
from clscore.records.ocmf import DRIVERS_PREVIOUS, PREVIOUS, Record


class Placed(NamedTuple):
    number: int
    """Its place in the file, counted from 1."""
    record: Record


def sequence_findings(by_page: Sequence[Placed], one_driver: bool) -> Iterator[Finding]:
    """In an excerpt for one driver, pages may be missing as long as the driver's own chain is whole."""
    for (earlier_number, earlier), (number, record) in pairwise(by_page):
        page = f"{record.series}{record.page}"
        if record.page == earlier.page:
            yield Finding(Kind.REPEATED_PAGE, number, f"page {page} is also that of record {earlier_number}")
            continue
        # Some stations export a charge's end before its begin.
        if number < earlier_number and (PREVIOUS in record.fields or record.readings[0].reason == "B"):
            yield Finding(Kind.OUT_OF_ORDER, number, f"page {page} stands before an earlier page")
        if one_driver and DRIVERS_PREVIOUS in record.fields:
            if record.fields[DRIVERS_PREVIOUS] != earlier.digest:
                text = f"this driver's record before page {page} is missing or changed"
                yield Finding(Kind.BROKEN_CHAIN, number, text)
        elif record.page > earlier.page + 1:
            yield Finding(
                Kind.MISSING_PAGES, number, _missing(record.series, earlier.page + 1, record.page - 1)
            )
        elif PREVIOUS in record.fields and record.fields[PREVIOUS] != earlier.digest:
            yield Finding(Kind.BROKEN_CHAIN, number, f"page {page} does not link to record {earlier_number}")


def _missing(series: str, first: int, last: int) -> str:
    if first == last:
        return f"page {series}{first} is missing"
    return f"pages {series}{first} to {series}{last} are missing"
