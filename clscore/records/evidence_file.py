"""Checks a download of signed evidence. docs/grid.md describes the file."""

import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from pydantic import BaseModel

from clscore.errors import InputError
from clscore.messages.base import Name
from clscore.messages.evidence import FILE_START, Intervention, Sample, file_end
from clscore.records.findings import Finding, Kind
from clscore.records.keys import PublicKey, parse_key
from clscore.records.signing import EVIDENCE_PURPOSE, is_signed


class _Line(BaseModel, extra="forbid"):
    text: str
    signature: str | None
    key: str | None


class _Report(BaseModel):
    box: Name
    revision: int
    intervention: Intervention
    samples: list[Sample]


@dataclass
class CheckedEvidence:
    reports: int
    valid: int = 0
    interventions: int = 0
    samples: int = 0
    """Of the valid reports."""
    unproven_samples: int = 0
    """Those among them whose power is unknown or in doubt."""
    findings: list[Finding] = field(default_factory=list)
    notes: list[Finding] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.findings


def is_evidence(data: bytes) -> bool:
    return FILE_START.encode() in data[:100]


def check_evidence(
    text: str, source: str, keys: Sequence[PublicKey] = (), *, allow_running: bool = False
) -> CheckedEvidence:
    """A finding's `record` is the report's place in the file."""
    lines = [line.strip() for line in text.strip().split("\n")[1:]]
    if lines == [file_end(0)]:
        raise InputError(f"{source}: holds no evidence")
    stated_end = lines.pop() if lines and lines[-1].startswith('{"reports"') else None
    result = CheckedEvidence(len(lines))
    if stated_end != file_end(len(lines)):
        what = "the last line is missing, or counts other reports than the file holds"
        result.findings.append(Finding(Kind.MISSING_PAGES, None, what))
    series: dict[tuple[str, str], list[_Report]] = defaultdict(list)
    signers: dict[str, set[str]] = defaultdict(set)
    for place, line in enumerate(lines, 1):
        try:
            signed = _Line.model_validate_json(line)
            report = _Report.model_validate_json(signed.text)
            json.loads(line, object_pairs_hook=_refuse_repeats)
        except ValueError:
            result.findings.append(Finding(Kind.UNREADABLE, place, "is no report of evidence"))
            continue
        series[report.box, report.intervention.id].append(report)
        if (key := _signer(signed, keys)) is None:
            what = "the signature does not fit the text and the key" if signed.signature else "is not signed"
            result.findings.append(Finding(Kind.BAD_SIGNATURE, place, what))
            continue
        signers[report.box].add(parse_key(key).fingerprint)
        result.valid += 1
        result.samples += len(report.samples)
        result.unproven_samples += sum(not sample.is_proof for sample in report.samples)
    result.interventions = len(series)
    for (box, name), reports in series.items():
        for kind, what in _flaws(reports):
            found = result.notes if allow_running and kind is Kind.NO_END else result.findings
            found.append(Finding(kind, None, f"intervention {name} of {box} {what}"))
    for box, fingerprints in ({} if keys else signers).items():
        what = f"the key of {box} is from the file itself; its SHA-256 is {', '.join(sorted(fingerprints))}"
        result.notes.append(Finding(Kind.KEY_FROM_FILE, None, what))
        if len(fingerprints) > 1:
            what = f"{box} has several keys; give those that you trust with --key"
            result.findings.append(Finding(Kind.KEY_CHANGED, None, what))
    return result


def _refuse_repeats(pairs: list[tuple[str, object]]) -> None:
    """Another reader might take the first of two texts."""
    if len(dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")


def _signer(signed: _Line, trusted: Sequence[PublicKey]) -> str | None:
    keys = [key.der.hex() for key in trusted] or [signed.key or ""]
    signature = signed.signature or ""
    return next((key for key in keys if is_signed(key, EVIDENCE_PURPOSE, signed.text, signature)), None)


def _flaws(reports: list[_Report]) -> Iterator[tuple[Kind, str]]:
    """Revisions count from 0 and the last holds the release, so none can be left out unseen."""
    copies = Counter(report.revision for report in reports)
    last = max(reports, key=lambda report: report.revision)
    if (missing := next(n for n in range(len(copies) + 1) if n not in copies)) < last.revision:
        yield Kind.MISSING_PAGES, f"lacks revision {missing}"
    for revision in (revision for revision, count in copies.items() if count > 1):
        yield Kind.REPEATED_PAGE, f"has revision {revision} more than once"
    if last.intervention.released_at is None:
        what = "has no release: its last reports are missing, or it is still in force (see --allow-running)"
        yield Kind.NO_END, what
