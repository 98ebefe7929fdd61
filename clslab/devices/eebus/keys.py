"""A simulated device's key. It follows from the serial number, so that a configuration can name its SKI."""

import hashlib
import ssl
import tempfile
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat, PublicFormat


def ski_of_serial(serial: str) -> str:
    return _ski(_key(serial).public_key())


def ski_of_certificate(der: bytes) -> str:
    key = x509.load_der_x509_certificate(der).public_key()
    return _ski(key) if isinstance(key, ec.EllipticCurvePublicKey) else ""


def tls_context(serial: str, guard_cert: Path | None, claimed_ski: str | None = None) -> ssl.SSLContext:
    """A server's if given the one certificate that it lets in, else a client's. Only the mandatory suite."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER if guard_cert else ssl.PROTOCOL_TLS_CLIENT)
    context.minimum_version = context.maximum_version = ssl.TLSVersion.TLSv1_2
    context.set_ciphers("ECDHE-ECDSA-AES128-SHA256")
    context.check_hostname = False
    context.verify_mode = ssl.CERT_REQUIRED if guard_cert else ssl.CERT_NONE
    if guard_cert:
        context.load_verify_locations(guard_cert)
    key = _key(serial)
    name = x509.Name.from_rfc4514_string("CN=Lab device")
    dates = datetime(2024, 1, 1, tzinfo=UTC), datetime(2044, 1, 1, tzinfo=UTC)
    claim = x509.SubjectKeyIdentifier(bytes.fromhex(claimed_ski or ski_of_serial(serial)))
    unsigned = x509.CertificateBuilder(name, name, key.public_key(), 1, *dates).add_extension(claim, False)
    with tempfile.NamedTemporaryFile() as file:
        file.write(unsigned.sign(key, hashes.SHA256()).public_bytes(Encoding.PEM))
        file.write(key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
        file.flush()
        context.load_cert_chain(file.name)
    return context


def _key(serial: str) -> ec.EllipticCurvePrivateKey:
    secret = int.from_bytes(hashlib.sha224(f"lab device {serial}".encode()).digest())
    return ec.derive_private_key(secret, ec.SECP256R1())


def _ski(key: ec.EllipticCurvePublicKey) -> str:
    return hashlib.sha1(key.public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)).hexdigest()
