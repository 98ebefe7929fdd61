"""Evidence from the real store and key, and what the verifier says when somebody changes the file."""

import json

import pytest

from clscore.errors import Failure, InputError
from clscore.messages.evidence import FILE_START, file_end
from clscore.records.evidence_file import check_evidence
from clscore.records.signing import EVIDENCE_PURPOSE, new_private_pem, pem_signer
from tests.rigs.grid import (
    at,
    box,  # noqa: F401
    make_box,  # noqa: F401
)
from tests.rigs.records import site  # noqa: F401

STRANGER = pem_signer(new_private_pem(), "stranger")


def reports(box):
    [found] = box.evidence.interventions(9)
    return box.evidence.reports(found.id, 99)


def checked(lines, keys=(), count=None, **options):
    """With a last line that fits, as a careful forger would write it."""
    text = [FILE_START, *(json.dumps(line._asdict()) for line in lines), file_end(count or len(lines))]
    return check_evidence("\n".join(text), "file", keys, **options)


def kinds(result):
    return [finding.kind for finding in result.findings]


@pytest.fixture
def limited(box, site):
    box.sign = site.metrology.sign_evidence
    box.give("yellow", until=at(3))
    box.run(1)
    return box


def with_samples(line, change):
    said = json.loads(line.text)
    return line._replace(text=json.dumps(said | {"samples": change(said["samples"])}, separators=(",", ":")))


def test_no_sample_can_be_altered_dropped_or_added(limited, site):
    limited.run(3)
    lines, keys = reports(limited), [site.metrology.key.signer().public]
    whole = checked(lines, keys)
    assert (whole.findings, whole.notes, whole.valid, whole.samples) == ([], [], len(lines), 4)
    *rest, last = lines
    assert with_samples(last, list) == last
    for change in (
        lambda samples: [samples[0] | {"power_w": 1.0}],
        lambda samples: [samples[0] | {"doubt": "frozen"}],
        lambda samples: [],
        lambda samples: samples * 2,
    ):
        assert kinds(checked([*rest, with_samples(last, change)], keys)) == ["bad-signature"]
    assert kinds(checked(lines[1:], keys)) == kinds(checked([lines[0], *lines[2:]])) == ["missing-pages"]
    assert kinds(checked(lines, keys, count=len(lines) + 1)) == ["missing-pages"]
    assert kinds(checked(rest, keys)) == ["no-end"]
    assert kinds(checked([*lines, last], keys)) == ["repeated-page"]
    assert kinds(checked([*rest, last._replace(text="")], keys)) == ["unreadable", "no-end"]
    signature = STRANGER.sign_text(EVIDENCE_PURPOSE, last.text)
    forged = [*rest, last._replace(signature=signature, key=STRANGER.public.der.hex())]
    assert (kinds(checked(forged, keys)), kinds(checked(forged))) == (["bad-signature"], ["key-changed"])


def test_limit_that_still_holds_passes_only_when_that_is_allowed(limited):
    result = checked(reports(limited), allow_running=True)
    assert (result.ok, [note.kind for note in result.notes]) == (True, ["no-end", "key-from-file"])


def test_evidence_goes_on_unsigned_while_the_key_is_away(limited, site, monkeypatch):
    def away():
        raise Failure("the token is away")

    [found] = limited.evidence.interventions(9)
    assert limited.evidence.is_signed(found.id)
    with monkeypatch.context() as patch:
        patch.setattr(site.metrology.key, "signer", away)
        limited.run(1)
    limited.run(2)
    assert not limited.evidence.is_signed(found.id)
    assert [finding.text for finding in checked(reports(limited)).findings] == ["is not signed"]


def test_file_without_reports_is_refused():
    with pytest.raises(InputError, match="holds no evidence"):
        checked([])


def test_a_second_text_in_a_line_is_found(limited):
    line = json.dumps(reports(limited)[0]._asdict())
    for each, is_found in (line, False), ('{"text": "forged", ' + line[1:], True):
        result = check_evidence("\n".join([FILE_START, each, file_end(1)]), "file", (), allow_running=True)
        assert ("unreadable" in kinds(result)) == is_found
