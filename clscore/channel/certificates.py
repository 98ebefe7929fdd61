"""Certificate and key files, in PEM or DER.

Certificates stay raw DER: some gateways put a NULL parameter in the signature algorithm, which OpenSSL
accepts and the parser of `cryptography` refuses.
"""

import base64
import hashlib
import re
from collections.abc import Iterable
from pathlib import Path

from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import load_der_private_key

from clscore.errors import InputError
from clscore.files import decode_text, read_bytes, refuse_pkcs12

CURVES: dict[str, ec.EllipticCurve] = {
    "brainpoolP256r1": ec.BrainpoolP256R1(),
    "brainpoolP384r1": ec.BrainpoolP384R1(),
    "brainpoolP512r1": ec.BrainpoolP512R1(),
    "prime256v1": ec.SECP256R1(),
    "secp384r1": ec.SECP384R1(),
}
"""The curves of BSI TR-03116-3 under their OpenSSL names, in order of preference."""

MAX_FILE_BYTES = 2**20
_PEM_BLOCK = re.compile(r"-----BEGIN ([A-Z0-9# ]{1,40})-----((?:[^-]|-(?!----))*+)-----END \1-----")
_DER_START = re.compile(rb"\x30(?:[\x81\x82]|[\x20-\x7f]\x02\x01)")


def fingerprint(certificate: bytes) -> str:
    """As `openssl x509 -fingerprint -sha256` prints it."""
    return hashlib.sha256(certificate).digest().hex(":").upper()


def successor(path: Path) -> Path:
    """Where the next certificate or key waits during a rollover: box.next.crt for box.crt."""
    return path.with_suffix(f".next{path.suffix}")


def stamps(paths: Iterable[Path]) -> list[tuple[int, int, int] | None]:
    """Changes when one of the files does."""
    found: list[tuple[int, int, int] | None] = []
    for path in paths:
        try:
            status = path.stat()
            found.append((status.st_ino, status.st_ctime_ns, status.st_size))
        except OSError:
            found.append(None)
    return found


def is_key_reference(path: Path) -> bool:
    """Whether the file only names a key that stays in a PKCS#11 module."""
    return b"-----BEGIN PKCS#11 PROVIDER URI-----" in read_bytes(path, MAX_FILE_BYTES)


def read_der(path: Path, kind: str) -> list[bytes]:
    return parse_der(read_bytes(path, MAX_FILE_BYTES), path, kind)


def parse_der(data: bytes, path: Path | str, kind: str) -> list[bytes]:
    """The PEM blocks whose label ends in `kind`, or all of the data if it is DER."""
    refuse_pkcs12(data, path)
    if _DER_START.match(data):
        return [data]
    text = decode_text(data, str(path))
    blocks = _PEM_BLOCK.findall(text)
    if len(blocks) < text.count("-----BEGIN "):
        raise InputError(f"{path}: a PEM block is cut short: its END line is missing; copy it again")
    bodies = [body for label, body in blocks if label.endswith(kind)]
    if not bodies:
        found = f" (found a {blocks[0][0].lower()})" if blocks else ""
        raise InputError(
            f"{path}: holds no {kind.lower()}{found}; "
            f"expected DER, or PEM from -----BEGIN {kind}----- to -----END {kind}-----"
        )
    if any("Proc-Type:" in body for body in bodies):
        raise _has_passphrase(path)
    try:
        return [base64.b64decode("".join(body.split()), validate=True) for body in bodies]
    except ValueError:
        raise InputError(f"{path}: the {kind.lower()} is damaged or cut short; copy it again") from None


def read_private_key(path: Path) -> ec.EllipticCurvePrivateKey:
    try:
        key = load_der_private_key(read_der(path, "PRIVATE KEY")[0], password=None)
    except TypeError:
        raise _has_passphrase(path) from None
    except (ValueError, UnsupportedAlgorithm):
        raise InputError(f"{path}: not a private key, or a damaged one; copy it again") from None
    if not isinstance(key, ec.EllipticCurvePrivateKey) or all(
        key.curve.name != curve.name for curve in CURVES.values()
    ):
        raise InputError(f"{path}: gateways need an elliptic-curve key on one of {', '.join(CURVES)}")
    return key


def _has_passphrase(path: Path | str) -> InputError:
    return InputError(f"{path}: the key has a passphrase; remove it with `openssl pkey -in OLD -out NEW`")
