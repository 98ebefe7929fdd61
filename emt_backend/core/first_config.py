"""A new backend's configuration file, and stand-ins for the certificates that take weeks to arrive."""

import secrets
from datetime import timedelta
from pathlib import Path

import tomli_w
from cryptography import x509

from clscore.address import Address
from clscore.errors import InputError
from clscore.files import write_atomically
from clscore.issuing import YEAR, Purpose, extensions_for, issue, key_pem, new_key
from clscore.times import utc_now

_CURVE = "brainpoolP256r1"
_TEMPLATE = """\
# Every key is described in docs/backend.md. Relative paths start at this file.
version = 1
{state_dir}
# database = "postgresql+psycopg://USER:PASSWORD@HOST/NAME"

[web]
listen = "{web}"
# https = true

[headend]
listen = "{gateways}"
cert = "pki/emt.crt"
key = "pki/emt.key"
roots = ["pki/root.crt"]

# [prices]
# sources = [{{ name = "energy-charts" }}, {{ name = "smard" }}]

# [monitoring]
# token = "{token}"
# listen = "127.0.0.1:9470"

# [influxdb]
# url = "http://127.0.0.1:8086"
# bucket = "steuerbox"
"""


def write_first_config(path: Path, state_dir: Path | None, gateways: str, web: str) -> list[Path]:
    """Returns the files that it wrote. It replaces none."""
    if path.exists():
        raise InputError(f"{path}: exists already; give the name of a new file")
    addresses = {"gateways": _address("--gateways", gateways), "web": _address("--web", web)}
    if addresses["web"].port and addresses["gateways"] == addresses["web"]:
        raise InputError("--gateways and --web need a port each")
    state = tomli_w.dumps({"state_dir": str(state_dir.absolute()) if state_dir else "state"}).strip()
    files = _stand_ins(path.parent / "pki")
    files[path] = _TEMPLATE.format(state_dir=state, token=secrets.token_urlsafe(24), **addresses).encode()
    for file, data in files.items():
        file.parent.mkdir(parents=True, exist_ok=True)
        write_atomically(file, data, 0o644 if file.suffix == ".crt" else 0o600)
    return list(files)


def _address(flag: str, text: str) -> Address:
    try:
        return Address.parse(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def _stand_ins(folder: Path) -> dict[Path, bytes]:
    cert, key, root = folder / "emt.crt", folder / "emt.key", folder / "root.crt"
    if cert.exists() != key.exists():
        raise InputError(f"{folder}: holds only one of emt.crt and emt.key; put both there, or neither")
    files = {}
    if not cert.exists():
        files[cert], files[key] = _self_signed("Stand-in.EMT", "tls")
    if not root.exists():
        # Its key is thrown away, so this root lets nobody in.
        files[root], _ = _self_signed("Stand-in root", "authority")
    return files


def _self_signed(common_name: str, purpose: Purpose) -> tuple[bytes, bytes]:
    key, start = new_key(_CURVE), utc_now() - timedelta(days=1)
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, common_name)])
    certificate = issue(
        name,
        key.public_key(),
        extensions_for(purpose),
        issuer=name,
        signer=key,
        start=start,
        end=start + YEAR,
    )
    return certificate, key_pem(key)
