"""A test PKI in a folder, named like the smart metering PKI. Each file is made once and reused later."""

import contextlib
import fcntl
import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding
from cryptography.x509.oid import NameOID

from clscore.channel.certificates import read_der, read_private_key
from clscore.channel.tls import Authorities, Identity, read_certificates
from clscore.errors import InputError
from clscore.files import write_atomically
from clscore.issuing import (
    YEAR,
    Extensions,
    Purpose,
    extensions_for,
    hash_for,
    issue,
    key_pem,
    metering_name,
    new_key,
)
from clscore.times import utc_now

DEFAULT_CURVE = "brainpoolP256r1"
NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._-]{0,58}$"
_LIST_LASTS = timedelta(days=30)
_TAKEN_FROM_REQUESTS = (x509.KeyUsage, x509.ExtendedKeyUsage, x509.SubjectAlternativeName)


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

    def sign(self, request_file: Path, days: int) -> bytes:
        """The certificate for a PKCS#10 request, followed by the sub-CA's."""
        try:
            request = x509.load_der_x509_csr(read_der(request_file, "CERTIFICATE REQUEST")[0])
            key, is_intact = request.public_key(), request.is_signature_valid
            wanted = [each for each in request.extensions if isinstance(each.value, _TAKEN_FROM_REQUESTS)]
        except (ValueError, UnsupportedAlgorithm, x509.DuplicateExtension):
            raise InputError(f"{request_file}: not a certificate request, or a damaged one") from None
        if not is_intact or not isinstance(key, ec.EllipticCurvePublicKey):
            raise InputError(f"{request_file}: must be signed with its own elliptic-curve key")
        extensions = [(x509.BasicConstraints(False, None), True), *((e.value, e.critical) for e in wanted)]
        pem = _issue(request.subject, key, extensions, self.sub_ca, timedelta(days=days))
        return pem + self.sub_ca.cert.read_bytes()

    def revoke(self, *certificates: Path) -> Path:
        """Issues the sub-CA's revocation list anew, with these added. Returns its file."""
        path, now, authority = self._folder / "sub-ca.crl", utc_now(), _certificate(self.sub_ca.cert)
        signer = read_private_key(self.sub_ca.key)
        with self._locked():
            try:
                earlier = x509.load_der_x509_crl(read_der(path, "X509 CRL")[0]) if path.exists() else ()
            except ValueError:
                raise InputError(f"{path}: is damaged; delete it for an empty list") from None
            entries = {entry.serial_number: entry for entry in earlier}
            for file in certificates:
                if (certificate := _certificate(file)).issuer != authority.subject:
                    raise InputError(f"{file}: was not issued by the sub-CA in {self._folder}")
                entry = x509.RevokedCertificateBuilder(certificate.serial_number, now).build()
                entries.setdefault(certificate.serial_number, entry)
            builder = x509.CertificateRevocationListBuilder(
                authority.subject, now, now + _LIST_LASTS, revoked_certificates=list(entries.values())
            )
            write_atomically(path, builder.sign(signer, hash_for(signer)).public_bytes(Encoding.PEM), 0o644)
        return path

    def _obtain(self, stem: str, request: _Request, curve: str | None = None) -> KeyPair:
        pair = KeyPair(self._folder / f"{stem}.crt", self._folder / f"{stem}.key")
        with self._locked():
            if not pair.key.exists():
                pair.cert.unlink(missing_ok=True)
                write_atomically(pair.key, key_pem(new_key(curve or self._curve)))
            if not pair.cert.exists() or _certificate(pair.cert).not_valid_after_utc < utc_now():
                purpose: Purpose = "tls" if request.levels_below is None else "authority"
                extensions = extensions_for(purpose, request.host, request.levels_below)
                key = read_private_key(pair.key).public_key()
                pem = _issue(request.subject, key, extensions, request.issuer or pair, request.years * YEAR)
                if request.issuer is not None and request.levels_below is None:
                    pem += _certificate(request.issuer.cert).public_bytes(Encoding.PEM)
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


def _certificate(path: Path) -> x509.Certificate:
    try:
        return x509.load_der_x509_certificate(read_certificates(path)[0])
    except ValueError:
        raise InputError(f"{path}: not one of the lab's certificates; delete it for a new one") from None


def _wan_name(common_name: str) -> x509.Name:
    return metering_name(common_name, "SM-Test-PKI-DE")


def _issue(
    subject: x509.Name, key: ec.EllipticCurvePublicKey, extensions: Extensions, by: KeyPair, lasts: timedelta
) -> bytes:
    signer, now = read_private_key(by.key), utc_now()
    issuer = subject if signer.public_key() == key else _certificate(by.cert).subject
    start, end = now - timedelta(days=1), now + lasts
    return issue(subject, key, extensions, issuer=issuer, signer=signer, start=start, end=end)
