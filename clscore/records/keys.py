"""Public keys, in the forms that stations print them, and ECDSA with SHA-256."""

import base64
import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Annotated

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec, utils
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat, load_der_public_key
from pydantic import AfterValidator, StringConstraints

from clscore.errors import InputError
from clscore.files import decode_text, read_bytes

_MAX_KEY_FILE_BYTES = 2**16
_ECDSA = ec.ECDSA(SHA256())
_PEM = re.compile(r"-----BEGIN PUBLIC KEY-----(.*?)-----END", re.DOTALL)
_SECP192K1_PREFIX = bytes.fromhex("3046301006072a8648ce3d020106052b8104001f033200")


class BadKey(InputError):
    """A text is no elliptic-curve public key."""


@dataclass(frozen=True)
class PublicKey:
    der: bytes
    """SubjectPublicKeyInfo."""
    size_bytes: int = field(compare=False)
    _check: Callable[[bytes, bytes], bool] = field(compare=False, repr=False)

    @property
    def fingerprint(self) -> str:
        return hashlib.sha256(self.der).hexdigest()

    def verifies(self, signature: bytes, payload: bytes) -> bool:
        """Takes strict DER, or r and s side by side as some meters write them."""
        if self._check(signature, payload):
            return True
        if len(signature) != 2 * self.size_bytes:
            return False
        r, s = int.from_bytes(signature[: self.size_bytes]), int.from_bytes(signature[self.size_bytes :])
        return self._check(utils.encode_dss_signature(r, s), payload)


def decode_bytes(text: str) -> bytes:
    """Hexadecimal, grouped or not, or base64. Raises ValueError."""
    text = "".join(text.split())
    try:
        return bytes.fromhex(text.replace(":", ""))
    except ValueError:
        return base64.b64decode(text, validate=True)


@lru_cache(maxsize=256)
def parse_key(text: str) -> PublicKey:
    if "PRIVATE KEY" in text:
        raise BadKey("is a private key; give the public key")
    pem = _PEM.search(text)
    try:
        return key_from_bytes(decode_bytes(pem[1] if pem else text))
    except ValueError:
        raise BadKey("is not a public key in PEM, hexadecimal or base64") from None


def _as_hex(text: str) -> str:
    try:
        return parse_key(text).der.hex()
    except BadKey as error:
        raise ValueError(str(error)) from None


KeyHex = Annotated[str, StringConstraints(max_length=1000), AfterValidator(_as_hex)]
"""A public key in any form that `parse_key` takes, held as hexadecimal DER."""


def key_from_bytes(data: bytes) -> PublicKey:
    """DER, or the bare point of a P-256 key."""
    if data.startswith(_SECP192K1_PREFIX):
        return _secp192k1_key(data)
    try:
        if len(data) in (64, 65):
            key: object = ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), b"\4" + data[-64:])
        else:
            key = load_der_public_key(data)
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, ec.EllipticCurvePublicKey):
        raise BadKey("is not a public key on one of OCMF's elliptic curves")

    def check(signature: bytes, payload: bytes) -> bool:
        try:
            key.verify(signature, payload, _ECDSA)
        except InvalidSignature:
            return False
        return True

    der = key.public_bytes(Encoding.DER, PublicFormat.SubjectPublicKeyInfo)
    return PublicKey(der, (key.key_size + 7) // 8, check)


def read_key(file_or_text: str) -> PublicKey:
    """A key as the user gives it: a file, or the digits from the meter's label."""
    try:
        return parse_key(file_or_text)
    except BadKey as error:
        if len(file_or_text) > 100 and "/" not in file_or_text:
            raise BadKey(f"the key {error}") from None
    data = read_bytes(Path(file_or_text), _MAX_KEY_FILE_BYTES)
    try:
        is_der = data[:1] == b"\x30" and data[2:3] == b"\x30" and b"\x06\x07" in data[:8]
        return key_from_bytes(data) if is_der else parse_key(decode_text(data, file_or_text))
    except BadKey as error:
        raise BadKey(f"{file_or_text}: {error}") from None


def _secp192k1_key(der: bytes) -> PublicKey:
    """OCMF allows this curve, and `cryptography` lacks it. The parameters are those of SEC 2."""
    import ecdsa

    prime = 2**192 - 2**32 - 4553
    order = 0xFFFFFFFFFFFFFFFFFFFFFFFE26F2FC170F69466A74DEFD8D
    x = 0xDB4FF10EC057E9AE26B07D0280B7F4341DA5D1B1EAE06C7D
    y = 0x9B2F2F6D9C5628A7844163D015BE86344082AA88D95E2F9D
    equation = ecdsa.ellipticcurve.CurveFp(prime, 0, 3, 1)
    generator = ecdsa.ellipticcurve.PointJacobi(equation, x, y, 1, order, generator=True)
    curve = ecdsa.curves.Curve("secp192k1", equation, generator, (1, 3, 132, 0, 31))
    try:
        key = ecdsa.VerifyingKey.from_string(der.removeprefix(_SECP192K1_PREFIX), curve, hashlib.sha256)
    except ecdsa.MalformedPointError:
        raise BadKey("is not a point on secp192k1") from None

    def check(signature: bytes, payload: bytes) -> bool:
        try:
            return bool(key.verify(signature, payload, sigdecode=ecdsa.util.sigdecode_der))
        except ecdsa.BadSignatureError:
            return False

    return PublicKey(der, 24, check)
