"""A test PKI in a folder, named like the smart metering PKI. Each file is made once and reused later."""

import contextlib
import fcntl
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from clscore.channel.certificates import CURVES, read_private_key
from clscore.channel.tls import Authorities, Identity, read_certificates
from clscore.errors import InputError
from clscore.files import write_atomically
from clscore.times import utc_now

DEFAULT_CURVE = "brainpoolP256r1"
NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,58}$"
_YEAR = timedelta(days=365)


@dataclass(frozen=True)
class KeyPair:
    cert: Path
    """PEM: the certificate, followed by the sub-CA's if that issued it."""
    key: Path

    def identity(self) -> Identity:
        return Identity.load(self.cert, self.key)


@dataclass(frozen=True)
class _Request:
    subject: x509.Name
    years: int
    issuer: KeyPair | None = None
    levels_below: int | None = None
    """How many further authorities may follow; None if this is no authority."""
    host: str | None = None


class LabPki:
    """The curve applies to new keys. An expired certificate is issued again for the same key."""

    def __init__(self, folder: Path, curve: str = DEFAULT_CURVE) -> None:
        self._folder = folder
        self._curve = curve
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.root = self._obtain("root", _Request(_wan_name("Lab-Root.CA"), 30, levels_below=1))
        self.sub_ca = self._obtain("sub-ca", _Request(_wan_name("Lab-Sub.CA"), 20, self.root, levels_below=0))

    def authorities(self) -> Authorities:
        return Authorities(read_certificates(self.root.cert) + read_certificates(self.sub_ca.cert))

    def emt(self, organisation: str = "Lab") -> KeyPair:
        """The backend's TLS certificate, CN=<organisation>.EMT."""
        subject = _wan_name(f"{_checked(organisation)}.EMT")
        return self._obtain(f"{organisation}.emt", _Request(subject, 2, self.sub_ca, host="localhost"))

    def gateway(self, gateway_id: str) -> KeyPair:
        """A gateway's wide-area TLS certificate, CN=<id>.SMGW."""
        subject = _wan_name(f"{_checked(gateway_id)}.SMGW")
        return self._obtain(f"{gateway_id}.smgw", _Request(subject, 2, self.sub_ca))

    def han(self, name: str, curve: str | None = None) -> KeyPair:
        """A box's self-signed certificate for the home network, CN=<name>."""
        subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, _checked(name))])
        return self._obtain(f"{name}.han", _Request(subject, 7), curve)

    def gateway_han(self, gateway_id: str, curve: str | None = None) -> KeyPair:
        """A gateway's self-signed certificate for the home network, which its boxes pin."""
        subject = x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, f"{_checked(gateway_id)}.SMGW")])
        return self._obtain(f"{gateway_id}.smgw-han", _Request(subject, 7), curve)

    def _obtain(self, stem: str, request: _Request, curve: str | None = None) -> KeyPair:
        pair = KeyPair(self._folder / f"{stem}.crt", self._folder / f"{stem}.key")
        with self._locked():
            if not pair.key.exists():
                pair.cert.unlink(missing_ok=True)
                write_atomically(pair.key, _new_key(curve or self._curve))
            if not pair.cert.exists() or _certificate(pair).not_valid_after_utc < utc_now():
                pem = _issue(request, read_private_key(pair.key)).public_bytes(Encoding.PEM)
                if request.issuer is not None and request.levels_below is None:
                    pem += _certificate(request.issuer).public_bytes(Encoding.PEM)
                write_atomically(pair.cert, pem, 0o644)
        return pair

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        """Several processes may start on the same empty folder."""
        with (self._folder / ".lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield


def _checked(name: str) -> str:
    if not re.fullmatch(NAME_PATTERN, name):
        raise InputError(f"{name!r} cannot name a certificate; use up to 59 letters, digits, dots and dashes")
    return name


def _new_key(curve: str) -> bytes:
    if curve not in CURVES:
        raise InputError(f"{curve!r} is not a known curve; use one of {', '.join(CURVES)}")
    key = ec.generate_private_key(CURVES[curve])
    return key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())


def _certificate(pair: KeyPair) -> x509.Certificate:
    try:
        return x509.load_der_x509_certificate(read_certificates(pair.cert)[0])
    except ValueError:
        raise InputError(f"{pair.cert}: not one of the lab's certificates; delete it for a new one") from None


def _wan_name(common_name: str) -> x509.Name:
    return x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, common_name),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "SM-Test-PKI-DE"),
            x509.NameAttribute(NameOID.COUNTRY_NAME, "DE"),
            x509.NameAttribute(NameOID.SERIAL_NUMBER, "1"),
        ]
    )


def _issue(request: _Request, key: ec.EllipticCurvePrivateKey) -> x509.Certificate:
    signer = read_private_key(request.issuer.key) if request.issuer else key
    is_authority = request.levels_below is not None
    usage = x509.KeyUsage(
        digital_signature=not is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        encipher_only=False,
        decipher_only=False,
    )
    builder = (
        x509.CertificateBuilder()
        .subject_name(request.subject)
        .issuer_name(_certificate(request.issuer).subject if request.issuer else request.subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(utc_now() - timedelta(days=1))
        .not_valid_after(utc_now() + request.years * _YEAR)
        .add_extension(x509.BasicConstraints(is_authority, request.levels_below), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), critical=False)
        .add_extension(
            x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), critical=False
        )
    )
    if not is_authority:
        roles = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
        builder = builder.add_extension(x509.ExtendedKeyUsage(roles), critical=False)
    if request.host:
        builder = builder.add_extension(
            x509.SubjectAlternativeName([x509.DNSName(request.host)]), critical=False
        )
    return builder.sign(signer, hashes.SHA256() if signer.curve.key_size <= 256 else hashes.SHA384())
