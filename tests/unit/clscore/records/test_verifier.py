import json
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from clscore.errors import InputError
from clscore.records.audit import audit
from clscore.records.container import Entry, read_entries, write_container
from clscore.records.keys import parse_key
from tests.rigs.sample_records import OTHER_KEY, chained, payloads, public_hex, sign
from tests.support import run_here, shared_data

GOOD = chained(payloads())


def kinds(entries, **options):
    return {finding.kind for finding in audit(entries, **options).findings}


def test_verdicts_and_energies_match_for_every_real_file():
    folder = shared_data("ocmf")
    verdicts = {"malformed_signature": "invalid", "no_key": "no-key"}
    files = json.loads((folder / "expected.json").read_text())["files"]
    assert files
    for name, expected in files.items():
        result = audit(read_entries((folder / name).read_bytes(), name))
        assert "not-checked" not in {finding.kind for finding in result.findings}, name
        signatures = [verdicts.get(each["signature"], each["signature"]) for each in expected["records"]]
        assert [checked.signature for checked in result.records] == signatures, name
        energies = sorted(Decimal(session["energy_kwh"]) for session in expected["sessions"])
        assert sorted(charge.energy_kwh for charge in result.charges) == energies, name


def test_a_real_file_that_other_tools_accept_has_its_faults_named():
    path = shared_data("ocmf/transparenzsoftware/test_ocmf_transaction_two_values.xml")
    assert kinds(read_entries(path.read_bytes(), "")) == {"repeated-page", "driver-changed", "fault"}


def test_a_key_from_the_file_is_said_to_be_so_and_a_trusted_one_outranks_it():
    assert audit(GOOD).ok
    assert [note.kind for note in audit(GOOD).notes] == ["key-from-file"]
    assert audit(GOOD, [parse_key(public_hex())]).notes == []
    assert kinds(GOOD, trusted_keys=[parse_key(public_hex(OTHER_KEY))]) == {"bad-signature"}


def test_the_last_record_signed_again_with_another_key_is_found():
    forged = sign(GOOD[-1].record.split("|")[1].replace("130.0", "139.0"), OTHER_KEY)
    assert kinds([*GOOD[:-1], forged]) == {"key-changed"}


@pytest.mark.parametrize(
    ("reading", "change", "expected"),
    [
        (1, {"RV": 1}, "reading-backwards"),
        (0, {"RV": 1}, "reading-backwards"),
        (1, {"TM": "2026-01-03T07:00:00,000+0100 S"}, "time-backwards"),
        (0, {"TM": "2026-01-01T07:00:00,000+0100 S"}, "time-backwards"),
        (1, {"TX": "X"}, "fault"),
        (1, {"EF": "E"}, "fault"),
        (1, {"ST": "M"}, "fault"),
        (0, {"TX": "C"}, "no-begin"),
        (2, {"TX": "C"}, "no-end"),
        (None, {"MS": "another"}, "meter-changed"),
        (None, {"IL": "INVALID"}, "driver-not-valid"),
        (None, {"XP": "00"}, "broken-chain"),
        (None, {"PG": "T2"}, "repeated-page"),
        (None, {"PG": "T9"}, "missing-pages"),
    ],
)
def test_well_signed_nonsense_is_found(reading, change, expected):
    fields = payloads(3)
    (fields[2] if reading is None else fields[2]["RD"][reading]).update(change)
    assert kinds(chained(fields)) == {expected}


@given(st.integers(0, len(GOOD) - 1), st.data())
def test_any_changed_byte_is_found(index, data):
    record = GOOD[index].record
    at = data.draw(st.integers(len("OCMF|"), record.rindex("|") - 1))
    other = data.draw(st.characters(max_codepoint=255).filter(lambda character: character != record[at]))
    changed = GOOD[index]._replace(record=record[:at] + other + record[at + 1 :])
    result = audit([*GOOD[:index], changed, *GOOD[index + 1 :]])
    assert (result.ok, result.records[index].signature) == (False, "invalid")


@given(st.permutations(GOOD), st.integers(1, len(GOOD) - 2))
def test_any_reordering_or_drop_from_the_middle_is_found(shuffled, dropped):
    assert audit(shuffled).ok == (shuffled == GOOD)
    assert kinds(GOOD[:dropped] + GOOD[dropped + 1 :]) == {"missing-pages"}


@given(
    st.sampled_from(["PG", "RD", "MS", "ID", "XP", "TM", "TX", "RV", "RI", "RU", "EF", "ST"]),
    st.recursive(
        st.none() | st.booleans() | st.floats() | st.text("0e9.-T ", max_size=9), st.lists, max_leaves=3
    ),
)
def test_any_value_in_any_field_gets_a_verdict(key, value):
    fields = payloads(2)
    (fields[1] if key in ("PG", "RD", "MS", "ID", "XP") else fields[1]["RD"][1])[key] = value
    result = audit([sign(json.dumps(each)) for each in fields])
    assert [checked.signature for checked in result.records] == ["valid", "valid"]


def test_an_excerpt_for_one_driver_must_be_whole_too():
    assert audit(GOOD[::2], one_driver=True).ok
    assert kinds(GOOD[::4], one_driver=True) == {"broken-chain"}
    assert kinds(GOOD[::2]) == {"missing-pages"}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_again_keeps_its_records(encoding):
    entries = [sign(json.dumps(payloads(1)[0] | {"TT": "Grün <&> 30 ct"}, ensure_ascii=False))]
    saved = write_container(entries).replace("<values>", '<values xmlns="urn:x">').replace("\n", "\r\n")
    assert read_entries(saved.encode(encoding), "") == entries


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("</values>", '<value><signedData format="EDL">1</signedData></value></values>', "format 'EDL'"),
        ("</value>", "<signedData>OCMF|{}|{}</signedData></value>", "signedData that is the second"),
        ("</value>", "<publicKey>00</publicKey></value>", "publicKey that is the second"),
        ("</value>", "<kwh>99</kwh></value>", "element 'kwh'"),
        ("</signedData>", "<b/></signedData>", "element 'b'"),
        ("</values>", "<value/></values>", "without signed data"),
        ("</values>", "99 kWh</values>", "text '99 kWh'"),
        ("</values>", "</values><!-- OCMF|{}|{} -->", "in a comment"),
        ("<value>", '<value kwh="99">', "attribute 'kwh'"),
        ('{"SD"', '{"RV":99,"SD"', "field 'RV'"),
        ('{"SD"', '{"SD":"00","SD"', "field 'SD'"),
    ],
)
def test_what_was_not_checked_is_a_finding(old, new, cause):
    (finding,) = audit(read_entries(write_container(GOOD).replace(old, new, 1).encode(), "")).findings
    assert finding.kind == "not-checked" and cause in finding.text


def test_bare_records_have_no_key():
    entries = read_entries("\n".join(entry.record for entry in GOOD).encode(), "")
    assert entries == [Entry(entry.record) for entry in GOOD]
    assert {checked.signature for checked in audit(entries).records} == {"no-key"}


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "neither OCMF"),
        (b"<values/>", "no OCMF record"),
        (b"<values><value>", "line 1"),
        (b'<!DOCTYPE a [<!ENTITY b "c">]><values>&b;</values>', "document type"),
    ],
)
def test_a_wrong_file_names_its_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        read_entries(data, "records.xml")


def test_the_command_takes_a_key_as_file_or_digits(tmp_path):
    (tmp_path / "records.xml").write_text(write_container(GOOD))
    (tmp_path / "key.der").write_bytes(bytes.fromhex(public_hex()))
    good = run_here("steuerbox", "verify", tmp_path / "records.xml", "--json", "--key", tmp_path / "key.der")
    assert (good.returncode, json.loads(good.stdout)["records"]) == (0, [{"signature": "valid"}] * 5)
    bad = run_here("steuerbox", "verify", tmp_path / "records.xml", "--key", public_hex(OTHER_KEY))
    assert bad.returncode == 1
    assert bad.stdout.startswith("NOT OK: 0 of 5")
