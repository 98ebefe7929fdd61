"""Configuration, jobs, bundles and backups."""

import gzip
import io
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import cast
from unittest.mock import patch

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from sqlalchemy import URL, create_engine

from bench.fuzz.target import NOW, as_file, joined, scratch, target, zipped
from clscore.config import load_config
from clscore.errors import Failure, InputError
from clscore.market.tariff import MarketPrice, format_tariff, read_tariff
from clscore.releases import BadRelease, make_bundle, open_bundle
from emt_backend.core import backup as backend_backup
from emt_backend.core.config import load_backend_config
from emt_backend.core.migrate import migrate
from steuerbox.config.box import BoxConfig
from steuerbox.devices.modbus.catalogue import map_files, read_map
from steuerbox.model.site import Site
from steuerbox.planning.earliest import earliest_plan
from steuerbox.planning.jobfile import read_job
from steuerbox.setup import backup as box_backup
from steuerbox.setup.sealed_file import encrypt
from steuerbox.updates.slots import UpdateFolder
from steuerbox.updates.wheels import release_version

_TARIFF = """[[tariff]]
valid_from = 2026-01-01
name = "Night"
energy = "spot"
surcharge_ct_per_kwh = 7.12
vat_percent = 19
base_eur_per_month = "12.50"
grid_fee_windows = [{ name = "low", start = "23:00", end = "05:00", ct_per_kwh = 0.81, months = [1, 12] }]
"""
_SMALL_BOX = 'version = 1\nid = "box"\nstate_dir = "state"\n'
_BOX = f"""{_SMALL_BOX}
[web]
listen = "127.0.0.1:8080"
[uplink]
secret = "0123456789abcdef"
keepalive_s = 90
[channel]
gateway = "192.0.2.1:1080"
target = "emt.example:8883"
cert = "box.crt"
key = "box.key"
gateway_cert = "gateway.crt"
[site]
fuse_a = 35
[chargers.garage]
driver = "keba-udp"
address = "192.0.2.3"
max_a = 16
[chargers.carport]
driver = "modbus"
model = "keba-p40"
address = "192.0.2.4:502"
[eebus.loads.pump]
rated_w = 6000
ski = "{"ab" * 20}"
{_TARIFF}"""
_BACKEND = """version = 1
state_dir = "state"
[web]
listen = "127.0.0.1:8700"
[headend]
listen = "127.0.0.1:8883"
cert = "emt.crt"
key = "emt.key"
roots = ["root.crt"]
[headend.administrators.one]
url = "https://gwa.example/api"
token = "0123456789abcdef"
timeout_s = 20
[broker]
address = "127.0.0.1:1883"
[prices]
file = "prices.csv"
zone = "DE-LU"
"""


@target(lambda: [_BOX, _SMALL_BOX], InputError)
def box_config(data: bytes) -> None:
    Site.of(load_config(as_file(data), BoxConfig))


@target(lambda: [_BACKEND, 'database = "postgresql://emt@db.example:5432/emt"\n' + _BACKEND], InputError)
def backend_config(data: bytes) -> None:
    load_backend_config(as_file(data)).database_url()


@target(lambda: ["version = 1\n" + _TARIFF], InputError)
def tariffs(data: bytes) -> None:
    versions = read_tariff(as_file(data))
    for terms in versions:
        terms.rate_at(NOW, MarketPrice(terms.vat_percent))
    format_tariff(versions).encode()


@target(lambda: map(Path.read_bytes, map_files(None).values()), InputError)
def register_maps(data: bytes) -> None:
    read_map(as_file(data))


def _jobs() -> Iterator[bytes]:
    stay = {"arrival": "2026-01-05T18:00:00Z", "departure": "2026-01-05T21:00:00Z"}
    car = {"name": "a", **stay, "energy_kwh": 15, "min_energy_kwh": 2, "max_a": 16, "phases": 3}
    job = {
        "start": stay["arrival"],
        "slot_minutes": 60,
        "prices_eur_per_kwh": [0.3, 0.2, 0.25],
        "cars": [car],
    }
    battery = {"capacity_kwh": 10, "stored_kwh": 5, "max_charge_w": 5000, "max_discharge_w": 5000}
    yield joined(job | {"limit_w": [11040, None, 0], "fuse_a": 35})
    yield joined(job | {"battery": battery | {"charge_efficiency": 0.9}, "pv_w": 900, "household_w": 400})


@target(_jobs, InputError)
def jobs(data: bytes) -> None:
    earliest_plan(read_job(as_file(data))).model_dump_json()


_WHEEL = zipped(b"steuerbox/__init__.py\npass")
_WHEEL_NAME = "steuerbox-1.4.0-py3-none-any.whl"


def _bundles() -> Iterator[bytes]:
    yield make_bundle(
        Ed25519PrivateKey.from_private_bytes(bytes(32)), "1.4.0", "1.0.0", {_WHEEL_NAME: _WHEEL}
    )


@target(_bundles, BadRelease)
def bundles(data: bytes) -> None:
    open_bundle(data)


@target(lambda: [_WHEEL_NAME.encode() + b"\n" + _WHEEL], BadRelease)
def wheels(data: bytes) -> None:
    name, _, content = data.partition(b"\n")
    release_version({name.decode(errors="replace"): content})


_SLOTS = {"v": 1, "current": "1.4.0", "trial": None, "failure": None, "starts": 0, "database": ""}


@target(lambda: [joined(_SLOTS)])
def update_slots(data: bytes) -> None:
    folder = UpdateFolder(as_file(data, "slots.json").parent)
    slots = folder.read()
    folder.import_path(slots.trial or slots.current)
    assert slots.starts + 1 > slots.starts


def _with_any_passphrase() -> AbstractContextManager[object]:
    """Deriving the key is slow on purpose."""
    return patch("hashlib.scrypt", lambda *_, **__: bytes(32))


def _sealed(content: bytes) -> bytes:
    with _with_any_passphrase():
        encrypt(io.BytesIO(content), sealed := io.BytesIO(), "")
    return sealed.getvalue()


def _box_backups() -> Iterator[bytes]:
    manifest = {
        "id": "box",
        "at": NOW.isoformat(),
        "software": "0.1.0",
        "code_sha256": "",
        "config": _SMALL_BOX,
    }
    parts = joined(b"manifest.json\n" + joined(manifest), "files/state/box.sqlite\n", "files/box.crt\nPEM")
    yield from (parts, zipped(parts), _sealed(zipped(parts)))


@target(_box_backups, Failure)
def box_backups(data: bytes) -> None:
    """An input is the sealed file, the zip in it, or the files in that."""
    if not data.startswith(b"steuerbox"):
        data = _sealed(data if data.startswith(b"PK") else zipped(data))
    with _with_any_passphrase(), tempfile.TemporaryDirectory(dir=scratch()) as folder:
        box_backup.restore_backup(Path(folder, "config.toml"), io.BytesIO(data), "")


def _backend_backups() -> Iterator[bytes]:
    with create_engine("sqlite://").connect() as connection:
        migrate(connection, "seed")
        connection.commit()
        content = cast(sqlite3.Connection, connection.connection.driver_connection).serialize()
    yield from (content, gzip.compress(content))


@target(_backend_backups, Failure)
def backend_backups(data: bytes) -> None:
    with tempfile.TemporaryDirectory(dir=scratch()) as folder:
        url = URL.create("sqlite", database=f"{folder}/backend.sqlite")
        backend_backup.restore_backup(as_file(data), url, Path(folder))
