"""The EMT's three certificate requests (PKCS#10): TLS, encryption and signature, each with its own key."""

import re
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from clscore.errors import InputError
from clscore.files import write_atomically
from clscore.issuing import (
    Purpose,
    extensions_for,
    hash_for,
    key_pem,
    metering_name,
    new_key,
    refuse_to_overwrite,
)

_PURPOSES: tuple[Purpose, ...] = ("tls", "enc", "sig")
_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9_-]*\.EMT(\.[A-Za-z0-9_-]+)?")
_HOST = re.compile(r"([A-Za-z0-9-]{1,63}\.){0,8}[A-Za-z][A-Za-z0-9-]{0,62}")


def write_requests(folder: Path, name: str, host: str, *, curve: str, number: int, pki: str) -> list[Path]:
    """Raises InputError, and then writes nothing."""
    if len(name) > 64 or not _NAME.fullmatch(name):
        raise InputError(f"--name: {name!r:.80} must be like Example.EMT or Example.EMT.CLS, at most 64 long")
    if not _HOST.fullmatch(host):
        raise InputError(f"--host: {host!r:.80} must be a DNS name in ASCII, without a port")
    files: dict[Path, bytes] = {}
    for purpose in _PURPOSES:
        key = new_key(curve)
        builder = x509.CertificateSigningRequestBuilder(metering_name(name, pki, number))
        for extension, is_critical in extensions_for(purpose, host):
            builder = builder.add_extension(extension, is_critical)
        files[folder / f"{purpose}.key"] = key_pem(key)
        files[folder / f"{purpose}.csr"] = builder.sign(key, hash_for(key)).public_bytes(Encoding.PEM)
    refuse_to_overwrite(*files)
    folder.mkdir(parents=True, exist_ok=True)
    for path, data in files.items():
        write_atomically(path, data, 0o600 if path.suffix == ".key" else 0o644)
    return list(files)
