"""The TLS of the pages: with the user's certificate, or with a self-signed one that is kept."""

import contextlib
import ipaddress
import os
import socket
import ssl
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from clscore.channel.certificates import MAX_FILE_BYTES
from clscore.channel.settings import is_ip_address
from clscore.channel.tls import describe, read_certificates
from clscore.errors import InputError
from clscore.files import read_text, write_atomically
from clscore.times import utc_now
from steuerbox_web.settings import WebSettings

SELF_SIGNED = "https.pem"
# Apple's devices refuse a server certificate that lasts longer than 825 days.
_LIFETIME = timedelta(days=820)
_RENEW_BEFORE = timedelta(days=90)
_EARLIEST = datetime(2025, 1, 1, tzinfo=UTC)


def https_context(settings: WebSettings, state_dir: Path) -> ssl.SSLContext | None:
    """None for plain HTTP. Raises InputError if the certificate or its key is unusable."""
    if not settings.https:
        return None
    cert = certificate_file(settings, state_dir)
    key = settings.key or cert
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    # OpenSSL reads neither a byte-order mark nor UTF-16, so it gets a clean copy.
    chain = "".join(map(ssl.DER_cert_to_PEM_cert, read_certificates(cert)))
    with _piped(chain, cert) as chain_pipe, _piped(read_text(key, MAX_FILE_BYTES), key) as key_pipe:
        try:
            context.load_cert_chain(chain_pipe, key_pipe, password="")
        except ssl.SSLError:
            raise InputError(f"{key}: is not the key of {cert.name} in PEM, or it has a passphrase") from None
    return context


@contextlib.contextmanager
def _piped(text: str, source: Path) -> Iterator[str]:
    """A name to read it by, which needs no room on a card that may be full."""
    outlet, inlet = os.pipe()
    try:
        with os.fdopen(inlet, "wb", buffering=0) as pipe:
            os.set_blocking(inlet, False)
            if pipe.write(data := text.encode()) != len(data):
                raise InputError(f"{source}: is too large for a key or a chain of certificates")
        yield f"/dev/fd/{outlet}"
    finally:
        os.close(outlet)


def certificate_file(settings: WebSettings, state_dir: Path) -> Path:
    """The self-signed one is made here on first use, and again when it nears its end."""
    if settings.cert is not None:
        return settings.cert
    path = state_dir / SELF_SIGNED
    if not path.exists() or describe(read_certificates(path)[0]).not_after < utc_now() + _RENEW_BEFORE:
        state_dir.mkdir(parents=True, exist_ok=True, mode=0o700)
        try:
            write_atomically(path, _self_signed(settings.listen.host))
        except OSError:
            if not path.exists():  # otherwise the old one serves until there is room
                raise
    return path


def _self_signed(listen_host: str) -> bytes:
    host = socket.gethostname()
    places = dict.fromkeys([host, f"{host}.local", "localhost", "127.0.0.1", listen_host])
    names = [
        x509.IPAddress(ipaddress.ip_address(place)) if is_ip_address(place) else x509.DNSName(place)
        for place in places
        if place.isascii() and place not in ("0.0.0.0", "::")
    ]
    key = ec.generate_private_key(ec.SECP256R1())
    subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, host[:64])])
    start = max(utc_now() - timedelta(days=1), _EARLIEST)
    certificate = (
        x509.CertificateBuilder(
            subject, subject, key.public_key(), x509.random_serial_number(), start, start + _LIFETIME
        )
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.ExtendedKeyUsage([ExtendedKeyUsageOID.SERVER_AUTH]), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    plain = serialization.NoEncryption()
    return certificate.public_bytes(pem) + key.private_bytes(pem, serialization.PrivateFormat.PKCS8, plain)
