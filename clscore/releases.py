"""Release keys and signed bundles. A bundle is one line, its `Head`, and then a zip of wheels."""

import hashlib
import io
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Literal

from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey, Ed25519PublicKey
from pydantic import Field, ValidationError

from clscore.errors import InputError
from clscore.files import read_text
from clscore.messages.base import Part
from clscore.messages.updates import MAX_BUNDLE_BYTES, Head, Version
from clscore.validation import explain

# Keeps a signature made for anything else from passing as a release's.
_PURPOSE = b"steuerbox release\n"
_LARGEST_KEY_BYTES = 2**20


class BadRelease(InputError):
    """A bundle is damaged, is not signed by a trusted key, or does not fit."""


class Manifest(Part):
    v: Literal[1] = 1
    version: Version
    oldest: Version = "0.0.0"
    """The oldest release from which this one may be installed."""
    size: int = Field(gt=0, le=MAX_BUNDLE_BYTES)
    sha256: str = Field(pattern=r"^[0-9a-f]{64}$")
    """Size and hash are those of the zip."""

    def check(self, size: int, sha256: str) -> None:
        if size != self.size:
            fault = "cut short" if size < self.size else "too long"
            raise BadRelease(f"the bundle is {fault}: {size} bytes instead of {self.size}")
        if sha256 != self.sha256:
            raise BadRelease("the bundle's content is not what was signed")


def fingerprint(key_hex: str) -> str:
    return hashlib.sha256(bytes.fromhex(key_hex)).hexdigest()[:32]


def new_key(passphrase: str | None) -> tuple[bytes, bytes]:
    """The private and the public half, as PEM."""
    key, pem = Ed25519PrivateKey.generate(), serialization.Encoding.PEM
    lock: serialization.KeySerializationEncryption = serialization.NoEncryption()
    if passphrase:
        lock = serialization.BestAvailableEncryption(passphrase.encode())
    return (
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, lock),
        key.public_key().public_bytes(pem, serialization.PublicFormat.SubjectPublicKeyInfo),
    )


def _read_pem(path: Path) -> bytes:
    lines = read_text(path, _LARGEST_KEY_BYTES).splitlines()
    return "\n".join(filter(None, map(str.strip, lines))).encode()


def read_public_key(path: Path) -> str:
    """In hex, as a `Head` names it."""
    try:
        key = serialization.load_pem_public_key(_read_pem(path))
    except (ValueError, UnsupportedAlgorithm):
        key = None
    if not isinstance(key, Ed25519PublicKey):
        raise InputError(f"{path}: not a public release key; give the .pub file of `steuerbox release key`")
    return key.public_bytes_raw().hex()


def read_private_key(path: Path, passphrase: str | None) -> Ed25519PrivateKey:
    pem = _read_pem(path)
    is_locked = b"ENCRYPTED" in pem
    try:
        key = serialization.load_pem_private_key(pem, (passphrase or "").encode() if is_locked else None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        if is_locked:
            raise InputError(f"{path}: the passphrase is missing or wrong") from None
        key = None
    if not isinstance(key, Ed25519PrivateKey):
        raise InputError(f"{path}: not a private release key; give the .key file of `steuerbox release key`")
    return key


def make_bundle(key: Ed25519PrivateKey, version: str, oldest: str, wheels: Mapping[str, bytes]) -> bytes:
    """The same input gives the same bytes."""
    with io.BytesIO() as packed:
        with zipfile.ZipFile(packed, "w") as archive:
            for name, wheel in sorted(wheels.items()):
                archive.writestr(zipfile.ZipInfo(name), wheel)
        payload = packed.getvalue()
    if len(payload) > MAX_BUNDLE_BYTES:
        raise BadRelease(f"the wheels are larger than the limit of {MAX_BUNDLE_BYTES // 2**20} MiB")
    sha256 = hashlib.sha256(payload).hexdigest()
    try:
        text = Manifest(version=version, oldest=oldest, size=len(payload), sha256=sha256).model_dump_json()
    except ValidationError:
        raise BadRelease(
            f"a version is three numbers, such as 1.4.0; given were {version}, {oldest}"
        ) from None
    head = Head(
        manifest=text,
        key=key.public_key().public_bytes_raw().hex(),
        signature=key.sign(_PURPOSE + text.encode()).hex(),
    )
    return head.model_dump_json().encode() + b"\n" + payload


def signed_manifest(head: Head) -> Manifest:
    """Proves that `head.key` signed it. Whether that key is trusted is the caller's question."""
    try:
        key = Ed25519PublicKey.from_public_bytes(bytes.fromhex(head.key))
        key.verify(bytes.fromhex(head.signature), _PURPOSE + head.manifest.encode())
        return Manifest.model_validate_json(head.manifest)
    except InvalidSignature:
        raise BadRelease("the bundle's signature is not valid") from None
    except ValidationError as error:
        raise BadRelease(f"the bundle's manifest is not understood: {'; '.join(explain(error))}") from None


def open_bundle(data: bytes) -> tuple[Head, Manifest, bytes]:
    line, _, payload = data.partition(b"\n")
    try:
        head = Head.model_validate_json(line)
    except ValidationError:
        raise BadRelease("not a bundle that `steuerbox release bundle` made, or cut short") from None
    manifest = signed_manifest(head)
    manifest.check(len(payload), hashlib.sha256(payload).hexdigest())
    return head, manifest, payload
