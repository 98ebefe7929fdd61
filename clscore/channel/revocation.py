"""Revocation lists (CRLs) in PEM or DER, each checked against the authority that signed it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from cryptography import x509

from clscore.channel.certificates import parse_der
from clscore.channel.tls import Serial, public_key
from clscore.errors import InputError
from clscore.files import read_bytes

MAX_LIST_BYTES = 32 * 2**20


@dataclass(frozen=True)
class RevocationList:
    source: Path
    next_update: datetime | None
    revoked: frozenset[Serial]


def read_revocation_lists(path: Path, authorities: Sequence[bytes]) -> list[RevocationList]:
    """Raises InputError."""
    lists = []
    for der in parse_der(read_bytes(path, MAX_LIST_BYTES), path, "X509 CRL"):
        try:
            crl = x509.load_der_x509_crl(der)
            issuer = crl.issuer.public_bytes()
            revoked = frozenset((issuer, entry.serial_number) for entry in crl)
        except (ValueError, x509.InvalidVersion):
            raise InputError(f"{path}: not a revocation list, or a damaged one; download it again") from None
        if not any(key is not None and crl.is_signature_valid(key) for key in map(public_key, authorities)):
            raise InputError(
                f"{path}: the revocation list of {crl.issuer.rfc4514_string()!r:.100} is not signed by "
                "one of the roots or intermediates; add its authority's certificate there"
            )
        lists.append(RevocationList(path, crl.next_update_utc, revoked))
    return lists
