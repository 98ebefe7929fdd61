"""The logbook: entries are signed, chained, and only ever added."""

from clscore.causes import clipped, coded
from clscore.errors import Failure
from clscore.records.logbook import PURPOSE, Kind, LogEntry, parse_entry, text_digest
from clscore.records.signing import is_signed
from clscore.times import utc_now
from steuerbox.metrology.journal import Journal
from steuerbox.metrology.key import BoxKey

_LONGEST_DETAIL = 500
_LONGEST_TARIFF = 100_000


class Logbook:
    def __init__(self, box_id: str, journal: Journal, key: BoxKey) -> None:
        self._box_id = box_id
        self._journal = journal
        self._key = key

    def write(self, kind: Kind, /, **details: object) -> None:
        """Returns once the entry is on the card. Raises Failure if it cannot be signed or stored."""
        longest = _LONGEST_TARIFF if kind in ("tariff", "seal") else _LONGEST_DETAIL
        head = self._journal.head("logbook")
        texts = {name: clipped(str(value), longest) for name, value in details.items() if value is not None}
        entry = LogEntry(
            box=self._box_id,
            journal=self._journal.id,
            number=head.number + 1,
            previous=head.digest,
            at=utc_now(),
            kind=kind,
            details=texts,
            causes={name: parts for name, text in texts.items() if (parts := coded(text))},
        )
        text = entry.model_dump_json(exclude=None if entry.causes else {"causes"})
        signer = self._key.signer()
        signed = {"text": text, "key": signer.public.der.hex(), "signature": signer.sign_text(PURPOSE, text)}
        self._journal.add(self._journal.report("logbook", entry.number, **signed), entry.at, kind)

    def last(self, kind: Kind) -> LogEntry | None:
        report = self._journal.get("logbook", self._journal.head("logbook", kind).number)
        return parse_entry(report.text) if report else None

    def check(self, first: int, signed_from: int) -> None:
        """The chain from one entry on, and the signatures from a later one, which vouch for the chain.

        Raises Failure with the first fault.
        """
        key, expected, previous = self._key.signer().public.der.hex(), first, None
        for batch in self._journal.batches("logbook", first):
            for report in batch:
                if report.number != expected:
                    raise Failure(f"entry {expected} of the logbook is missing")
                entry = parse_entry(report.text)
                if entry is None or entry.number != expected or previous not in (None, entry.previous):
                    raise Failure(f"the logbook was changed at or before entry {expected}")
                if expected >= signed_from and not is_signed(
                    key, PURPOSE, report.text, report.signature or ""
                ):
                    raise Failure(f"entry {expected} of the logbook is not signed with this box's key")
                expected, previous = expected + 1, text_digest(report.text)
