"""Small releases, and a box reduced to what an update touches: launcher, database, logbook and updater."""

import contextlib
import io
import json
import os
import zipfile

import pytest
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from clscore.messages.updates import PIECE_BYTES, WANTED_TOPIC, Head, Offer, Piece
from clscore.releases import make_bundle
from steuerbox.config.box import BoxConfig
from steuerbox.metrology.core import Metrology
from steuerbox.metrology.seal import code_sha256
from steuerbox.store.database import Database
from steuerbox.store.outbox import Outbox
from steuerbox.updates.launcher import prepare_start, release_to_run
from steuerbox.updates.slots import UpdateFolder
from steuerbox.updates.updater import Installation, Pace, Updater

KEY = Ed25519PrivateKey.from_private_bytes(bytes(32))
OTHER_KEY = Ed25519PrivateKey.from_private_bytes(bytes([1] * 32))
INSTALLED, NEW = "1.0.0", "900.0.0"
AT_ONCE = Pace(ask_again_s=0.2, quiet_s=0, healthy_s=0, trial_s=0)
NOTES = ["CREATE TABLE notes (text TEXT NOT NULL)"]


def wheel(name, version, files, metadata="", tag="py3-none-any"):
    info = f"Metadata-Version: 2.1\nName: {name}\nVersion: {version}\n{metadata}"
    with io.BytesIO() as packed:
        with zipfile.ZipFile(packed, "w") as archive:
            for path, text in (files | {f"{name}-{version}.dist-info/METADATA": info}).items():
                archive.writestr(zipfile.ZipInfo(path), text)
        return {f"{name}-{version}-{tag}.whl": packed.getvalue()}


def release_wheel(version=NEW, metadata="", self_check=None, pieces=2):
    files = {
        "steuerbox/__init__.py": "",
        "steuerbox/__main__.py": f"import sys; print({version!r}, *sys.argv[1:])",
        "steuerbox/updates/self_check.py": self_check or f"print({version!r}, {code_sha256()!r})",
        "steuerbox/ballast": "x" * PIECE_BYTES * (pieces - 1),
    }
    return wheel("steuerbox", version, files, metadata)


def bundle(version=NEW, key=KEY, oldest="0.0.0", libraries=None, **options):
    return make_bundle(key, version, oldest, release_wheel(version, **options) | (libraries or {}))


def trust(folder):
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "ours.pub").write_bytes(
        KEY.public_key().public_bytes(Encoding.PEM, PublicFormat.SubjectPublicKeyInfo)
    )
    return folder


def offer_of(data, attempt="first"):
    return Offer(attempt=attempt, head=Head.model_validate_json(data.partition(b"\n")[0]), by="anna")


def piece_of(data, wanted):
    offset = wanted["number"] * PIECE_BYTES
    content = data.partition(b"\n")[2][offset : offset + PIECE_BYTES]
    return Piece(attempt=wanted["attempt"], number=wanted["number"], data=content)


class SmallBox:
    """Its new release adds a column, which makes the old one refuse the database. Each start adds a note."""

    def __init__(self, path):
        self.path = path
        self.installation = Installation(UpdateFolder(path), trust(path / "keys"))
        self.busy = False
        self.new_faults, self.old_faults = {}, {}
        self.fetched = []

    def is_busy(self):
        return self.busy

    def faults(self):
        return self.old_faults | ({} if self.version == INSTALLED else self.new_faults)

    def restart(self):
        self.is_restarting = True

    @contextlib.contextmanager
    def started(self):
        self.version = (
            release_to_run(prepare_start(self.installation.folder, INSTALLED), INSTALLED) or INSTALLED
        )
        self.is_restarting = False
        config = BoxConfig.model_construct(id="box", state_dir=self.path)
        with contextlib.closing(Database(self.path / "box.sqlite")) as self.database:
            newer = [] if self.version == INSTALLED else ["ALTER TABLE notes ADD COLUMN author TEXT"]
            self.database.migrate("notes", NOTES + newer)
            self.database.execute("INSERT INTO notes (text) VALUES (?)", self.version)
            self.outbox = Outbox(self.database)
            self.metrology = Metrology(config, self.database, self.outbox)
            self.metrology.observe({})
            yield Updater(self, self.installation, AT_ONCE)

    async def live(self, data, attempt="first", rounds=12):
        """Until the attempt has ended or is stuck. Without data, the offer is withdrawn."""
        while True:
            with self.started() as updater:
                updater.offer = data and offer_of(data, attempt)
                for _ in range(rounds):
                    await updater.advance()
                    if self.is_restarting or updater.is_idle:
                        break
                    self._answer(updater, data)
                if not self.is_restarting:
                    return self._look_back()

    def _answer(self, updater, data):
        for waiting in self.outbox.oldest(1000):
            if waiting.topic == WANTED_TOPIC:
                self.outbox.confirm([waiting.message_id])
                self.fetched.append((wanted := json.loads(waiting.payload))["number"])
                updater.take(piece_of(data, wanted))

    def _look_back(self):
        assert self.metrology.seal().mismatch is None
        reports = [each for batch in self.metrology.journal.batches("logbook", 1) for each in batch]
        self.logbook = [json.loads(each.text) for each in reports]
        self.notes = [text for (text,) in self.database.execute("SELECT text FROM notes")]
        updates = [entry["details"] for entry in self.logbook if entry["kind"] == "update"]
        self.detail = updates[-1].get("detail")
        return [details["step"] for details in updates]


@pytest.fixture(autouse=True)
def no_flush_of_the_whole_disk(monkeypatch):
    monkeypatch.setattr(os, "sync", lambda: None)
