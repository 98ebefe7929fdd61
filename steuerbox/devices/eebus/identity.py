"""The box's key and self-signed certificate. Devices are paired with the key, so it is kept for good."""

from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from clscore.channel.certificates import read_private_key
from clscore.channel.tls import Identity
from clscore.errors import Failure
from clscore.files import write_atomically

KEY_FILE = "eebus-key.pem"
CERT_FILE = "eebus-cert.pem"

# Fixed dates, since a box without a battery may not know the year at its first start.
_VALID = (datetime(2020, 1, 1, tzinfo=UTC), datetime(2099, 12, 31, tzinfo=UTC))


def kept_identity(state_dir: Path) -> Identity:
    key_file, cert_file = state_dir / KEY_FILE, state_dir / CERT_FILE
    pem = serialization.Encoding.PEM
    try:
        state_dir.mkdir(parents=True, exist_ok=True)
        if not key_file.exists():
            cert_file.unlink(missing_ok=True)
            key = ec.generate_private_key(ec.SECP256R1())
            plain = (serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
            write_atomically(key_file, key.private_bytes(pem, *plain))
        if not cert_file.exists():
            write_atomically(cert_file, _certificate(read_private_key(key_file)).public_bytes(pem), 0o644)
    except OSError as error:
        raise Failure(f"{state_dir}: cannot store the key for EEBUS: {error.strerror}") from None
    return Identity.load(cert_file, key_file)


def _certificate(key: ec.EllipticCurvePrivateKey) -> x509.Certificate:
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "Steuerbox")])
    return (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), *_VALID)
        .add_extension(x509.BasicConstraints(ca=True, path_length=None), critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .sign(key, hashes.SHA256())
    )
