"""Signing with ECDSA on P-256, by a key in a file or in a token."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, PrivateFormat, PublicFormat

from clscore.errors import Failure, InputError
from clscore.files import read_bytes, refuse_pkcs12, write_atomically
from clscore.messages.commands import Receipt
from clscore.messages.evidence import EvidenceReport
from clscore.pkcs11_token import TokenKey, TokenSettings
from clscore.records.keys import BadKey, PublicKey, key_from_bytes, parse_key

_MAX_KEY_FILE_BYTES = 2**16

PURPOSE = "receipt"
EVIDENCE_PURPOSE = "evidence"
# Both ends build the signed text, so these never change. A field that is added later goes unsigned.
_SIGNED_OF_INTERVENTION = (
    *("id", "command_id", "kind", "party", "sender", "source", "target", "limit_w", "closed", "minimum_w"),
    *("received_at", "began_at", "effective_at", "released_at", "problem", "caveat"),
)


@dataclass(frozen=True)
class Signer:
    public: PublicKey
    sign: Callable[[bytes], bytes]
    """Gives DER. Raises Failure."""
    close: Callable[[], None] = lambda: None

    def sign_text(self, purpose: str, text: str) -> str:
        return self.sign(_for_purpose(purpose, text)).hex()


def is_signed(key_hex: str, purpose: str, text: str, signature_hex: str) -> bool:
    try:
        return parse_key(key_hex).verifies(bytes.fromhex(signature_hex), _for_purpose(purpose, text))
    except (BadKey, ValueError):
        return False


def _for_purpose(purpose: str, text: str) -> bytes:
    """One key signs several kinds of text, and none may pass for another."""
    return f"steuerbox {purpose}\n{text}".encode()


def new_private_pem() -> bytes:
    key = ec.generate_private_key(ec.SECP256R1())
    return key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, serialization.NoEncryption())


def pem_signer(pem: bytes, source: str) -> Signer:
    refuse_pkcs12(pem, source)
    try:
        key: object = serialization.load_pem_private_key(pem, None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, ec.EllipticCurvePrivateKey) or not isinstance(key.curve, ec.SECP256R1):
        raise InputError(f"{source}: is not a private P-256 key in PEM without a password")
    der = key.public_key().public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    return Signer(key_from_bytes(der), lambda data: key.sign(data, ec.ECDSA(SHA256())))


def file_signer(path: Path) -> Signer:
    """Makes the key if the file is missing."""
    try:
        if not path.exists():
            path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            write_atomically(path, new_private_pem())
        if path.stat().st_mode & 0o077:
            raise InputError(f"{path}: other users can read or change this key; run chmod 600 on it")
    except OSError as error:
        raise Failure(f"{path}: {error.strerror}") from None
    return pem_signer(read_bytes(path, _MAX_KEY_FILE_BYTES), str(path))


def token_signer(settings: TokenSettings) -> Signer:
    """Makes the key if the token lacks it."""
    token = TokenKey(settings, create=True)
    try:
        public = key_from_bytes(token.public_der)
        if not isinstance(
            getattr(serialization.load_der_public_key(public.der), "curve", None), ec.SECP256R1
        ):
            raise BadKey("is not on P-256")
    except (BadKey, UnsupportedAlgorithm):
        token.close()
        raise InputError(
            f"token {settings.label!r}: the key {settings.key_label!r} is not on P-256"
        ) from None
    return Signer(public, lambda data: token.sign_digest(hashlib.sha256(data).digest()), token.close)


def receipt_text(box_id: str, receipt: Receipt) -> str:
    at = receipt.at.isoformat(timespec="microseconds")
    said = [receipt.command_id, receipt.outcome, receipt.step, at, receipt.detail, receipt.outranked_by]
    return json.dumps([box_id, *said], separators=(",", ":"))


def evidence_text(box_id: str, report: EvidenceReport) -> str:
    said = {
        "box": box_id,
        "revision": report.revision,
        "intervention": {name: getattr(report.intervention, name) for name in _SIGNED_OF_INTERVENTION},
        "samples": [{"at": each.at, "power_w": each.power_w, "doubt": each.doubt} for each in report.samples],
    }
    return json.dumps(
        said, separators=(",", ":"), default=lambda at: at.astimezone(UTC).isoformat(timespec="microseconds")
    )
