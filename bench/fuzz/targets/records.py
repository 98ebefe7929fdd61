"""Signed records, their keys, and statements."""

import json
from collections.abc import Iterator
from datetime import timedelta
from decimal import Decimal
from functools import cache

from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from bench.fuzz.target import BREAK, NOW, as_text, joined, target
from clscore.csv_export import CsvStyle
from clscore.errors import InputError
from clscore.market.tariff import Terms
from clscore.records.container import Entry, read_entries, write_container
from clscore.records.keys import parse_key
from clscore.records.statement import Month, make_statement
from clscore.records.statement_file import read_claim, statement_csv
from clscore.records.verification import verify

_KEY = ec.derive_private_key(1, ec.SECP256R1())
_PUBLIC = _KEY.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
_TARIFF = (
    Terms(
        valid_from=NOW - timedelta(days=30),
        name="Fixed",
        energy="fixed",
        energy_ct_per_kwh=Decimal(25),
        vat_percent=Decimal(19),
    ),
)
_STYLE = CsvStyle.for_spreadsheet("de")


def _payload(page: int) -> str:
    common = {"RI": "01-00:01.08.00*FF", "RU": "kWh", "EF": "", "ST": "G"}
    readings = [
        {"TM": f"2026-01-0{page}T08:{15 * step:02}:00,000+0100 S", "TX": reason, "RV": 5 * page + 2.5 * step}
        for step, reason in enumerate("BCE")
    ]
    head = {"FV": "1.0", "GS": "box", "MS": "meter", "PG": f"T{page}", "IS": True, "ID": "A", "CI": "garage"}
    return json.dumps(head | {"RD": [common | each for each in readings]})


def _signed(payload: str) -> Entry:
    signature = _KEY.sign(payload.encode(), ec.ECDSA(SHA256())).hex()
    return Entry(f'OCMF|{payload}|{{"SD":"{signature}"}}', _PUBLIC.hex())


@cache
def _entries() -> list[Entry]:
    return [_signed(_payload(page)) for page in (1, 2)]


def _verify(entries: list[Entry]) -> None:
    result = verify(entries, [parse_key(_PUBLIC.hex())], tariff=_TARIFF)
    assert result.statement is not None
    shown = [statement_csv(result.statement, _STYLE), *result.grouped("charge-point")]
    "".join([*shown, *(each.text for each in result.audit.findings)]).encode()


@target(lambda: [joined(_payload(1), _payload(2))], InputError)
def ocmf(data: bytes) -> None:
    """Signed anew, or no mutation would get past the signature."""
    _verify([_signed(as_text(part)) for part in data.split(BREAK)[:3]])


@target(lambda: [write_container(_entries()), "\n".join(each.record for each in _entries())], InputError)
def record_files(data: bytes) -> None:
    _verify(read_entries(data, "input"))


def _statements() -> Iterator[str]:
    statement = make_statement(verify(_entries()).audit, _TARIFF, {}, Month(2026, 1))
    for language in ("de", None):
        yield statement_csv(statement, CsvStyle.for_spreadsheet(language))


@target(_statements, InputError)
def statements(data: bytes) -> None:
    verify(_entries(), claim=read_claim(data, "input"), tariff=_TARIFF)


def _keys() -> Iterator[bytes | str]:
    yield _PUBLIC.hex(" ", 2)
    yield _PUBLIC[-65:].hex()
    yield _KEY.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
    yield _PUBLIC


@target(_keys, InputError)
def record_keys(data: bytes) -> None:
    key = parse_key(data.decode() if data.isascii() else data.hex())
    assert key.fingerprint and not key.verifies(data, b"payload")
