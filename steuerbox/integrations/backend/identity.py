"""The box's certificate for the home network: made, renewed and watched."""

import os
import re
from datetime import datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.x509.oid import NameOID

from clscore.channel.certificates import read_private_key, successor
from clscore.channel.home import HomeSide
from clscore.channel.settings import ChannelSettings
from clscore.channel.tls import common_name, describe, read_certificates
from clscore.errors import Failure, InputError
from clscore.files import write_atomically
from clscore.issuing import YEAR, extensions_for, issue, key_pem, new_key, refuse_to_overwrite
from clscore.messages.certificates import Certificate, HeldCertificate, Use
from clscore.times import utc_now
from steuerbox.model.clock import CLOCK_IS_SET_FROM


def make_identity(
    name: str, cert: Path, key: Path, *, curve: str = "brainpoolP256r1", years: int = 7
) -> Certificate:
    """Writes a new key and its self-signed certificate. Raises InputError rather than replace a file."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}", name):
        raise InputError(f"{name!r:.80} cannot name a certificate; use up to 64 letters, digits and . _ -")
    if (now := utc_now()) < CLOCK_IS_SET_FROM:
        raise Failure(f"the clock says {now:%Y-%m-%d}, so the certificate would be out of date; set it first")
    refuse_to_overwrite(cert, key)
    private, subject = new_key(curve), x509.Name([x509.NameAttribute(NameOID.COMMON_NAME, name)])
    start = now - timedelta(days=1)
    pem = issue(
        subject,
        private.public_key(),
        extensions_for("tls"),
        issuer=subject,
        signer=private,
        start=start,
        end=start + years * YEAR,
    )
    for path, data, mode in (key, key_pem(private), 0o600), (cert, pem, 0o644):
        path.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(path, data, mode)
    return describe(read_certificates(cert)[0])


def renew_identity(channel: ChannelSettings, *, curve: str | None = None, years: int = 7) -> Certificate:
    """Makes the next pair beside the present one, with its name and by default on its curve."""
    if channel.cert == channel.key:
        raise InputError(f"{channel.cert}: holds both certificate and key; give each its own file first")
    cert, key = successor(channel.cert), successor(channel.key)
    name = common_name(read_certificates(channel.cert)[0])
    curve = curve or read_private_key(channel.key).curve.name.replace("secp256r1", "prime256v1")
    made = make_identity(name, cert, key, curve=curve, years=years)
    if os.geteuid() == 0:  # the service must be able to read what root made
        owner = channel.key.stat()
        os.chown(key, owner.st_uid, owner.st_gid)
        key.chmod(owner.st_mode)
    return made


def held_certificates(side: HomeSide) -> list[HeldCertificate]:
    """The box's own as in use, the next while it waits, and the gateway's that lasts longest."""
    in_use = side.presented()
    found: dict[Use, Certificate] = {"box": describe(in_use.certificate)}
    if not in_use.is_next and len(side.choices) > 1:
        found["box-next"] = describe(side.choices[-1].certificate)
    found["gateway-han"] = max(map(describe, side.pins), key=lambda each: each.not_after)
    return [HeldCertificate(use=use, **dict(each)) for use, each in found.items()]


def expiry_warnings(held: list[HeldCertificate], now: datetime) -> list[str]:
    is_renewed = any(each.use == "box-next" for each in held)
    remedies = {
        "box": "ask the gateway administrator to put the next one into the HAN profile"
        if is_renewed
        else "run `steuerbox certificates renew`",
        "gateway-han": "ask the gateway administrator for its next one, and add it to channel.gateway_cert",
    }
    return [
        f"the {'box' if each.use == 'box' else 'gateway'}'s certificate is valid only until "
        f"{each.not_after:%Y-%m-%d}; {remedies[each.use]}"
        for each in held
        if each.use in remedies and each.is_due(now)
    ]
