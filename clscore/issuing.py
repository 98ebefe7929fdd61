"""Makes keys and certificates."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Literal

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from clscore.channel.certificates import CURVES
from clscore.errors import InputError

Purpose = Literal["tls", "enc", "sig", "authority"]
Extensions = Sequence[tuple[x509.ExtensionType, bool]]
"""Each with whether it is critical."""

YEAR = timedelta(days=365)


def new_key(curve: str) -> ec.EllipticCurvePrivateKey:
    if curve not in CURVES:
        raise InputError(f"{curve!r:.40} is not a known curve; use one of {', '.join(CURVES)}")
    return ec.generate_private_key(CURVES[curve])


def key_pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption())


def hash_for(key: ec.EllipticCurvePrivateKey) -> hashes.SHA256 | hashes.SHA384:
    return hashes.SHA256() if key.curve.key_size <= 256 else hashes.SHA384()


def refuse_to_overwrite(*paths: Path) -> None:
    for path in paths:
        if path.exists():
            raise InputError(f"{path}: exists already, and a key may depend on it; move it away first")


def metering_name(common_name: str, pki: str, number: int = 1) -> x509.Name:
    """As the smart metering PKI names its members."""
    return x509.Name(
        [
            x509.NameAttribute(NameOID.COMMON_NAME, common_name),
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, pki),
            x509.NameAttribute(NameOID.COUNTRY_NAME, "DE"),
            x509.NameAttribute(NameOID.SERIAL_NUMBER, str(number)),
        ]
    )


def extensions_for(purpose: Purpose, host: str | None = None, levels_below: int | None = None) -> Extensions:
    is_authority = purpose == "authority"
    usage = x509.KeyUsage(
        digital_signature=purpose in ("tls", "sig"),
        content_commitment=False,
        key_encipherment=purpose == "enc",
        data_encipherment=False,
        key_agreement=purpose == "enc",
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        encipher_only=False,
        decipher_only=False,
    )
    extensions: list[tuple[x509.ExtensionType, bool]] = [
        (x509.BasicConstraints(is_authority, levels_below), True),
        (usage, True),
    ]
    if purpose == "tls":
        roles = [ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH]
        extensions.append((x509.ExtendedKeyUsage(roles), False))
    if host:
        extensions.append((x509.SubjectAlternativeName([x509.DNSName(host)]), False))
    return extensions


def issue(
    subject: x509.Name,
    key: ec.EllipticCurvePublicKey,
    extensions: Extensions,
    *,
    issuer: x509.Name,
    signer: ec.EllipticCurvePrivateKey,
    start: datetime,
    end: datetime,
) -> bytes:
    """The certificate in PEM."""
    builder = x509.CertificateBuilder(issuer, subject, key, x509.random_serial_number())
    identifiers = [
        (x509.SubjectKeyIdentifier.from_public_key(key), False),
        (x509.AuthorityKeyIdentifier.from_issuer_public_key(signer.public_key()), False),
    ]
    for extension, is_critical in (*extensions, *identifiers):
        builder = builder.add_extension(extension, is_critical)
    certificate = builder.not_valid_before(start).not_valid_after(end).sign(signer, hash_for(signer))
    return certificate.public_bytes(Encoding.PEM)
