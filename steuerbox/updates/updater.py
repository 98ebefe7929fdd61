"""One attempt, step by step. Each step is stored with its logbook entry, so a kill only repeats one."""

import asyncio
import contextlib
import shutil
import signal
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

from clscore.causes import Cause, clipped, coded
from clscore.errors import Failure, InputError
from clscore.messages import updates
from clscore.messages.updates import PIECE_BYTES, Offer, Piece, PieceWanted, Step, UpdateReport
from clscore.releases import BadRelease, Manifest, fingerprint, read_public_key, signed_manifest
from clscore.versions import version_order
from steuerbox.metrology.core import Metrology
from steuerbox.store.database import Database
from steuerbox.store.json_store import JsonStore
from steuerbox.store.outbox import Outbox
from steuerbox.updates.faults import new_faults
from steuerbox.updates.slots import Slots, UpdateFolder

_LONGEST_DETAIL = 500
_OPEN = ("downloading", "waiting", "trial")


@dataclass(frozen=True)
class Pace:
    ask_again_s: float = 30
    quiet_s: float = 30
    """How long nothing must have stood against a restart."""
    healthy_s: float = 60
    trial_s: float = 900


@dataclass(frozen=True)
class Installation:
    """What the installer has set up."""

    folder: UpdateFolder
    keys: Path


class Host(Protocol):
    """The running box."""

    version: str
    database: Database
    outbox: Outbox

    @property
    def metrology(self) -> Metrology: ...

    def is_busy(self) -> bool:
        """A restart would disturb something."""

    def faults(self) -> dict[str, str]:
        """What is wrong, by a name that stays the same between releases."""

    def restart(self) -> None: ...


@dataclass(frozen=True)
class Attempt:
    offer: Offer
    step: Step
    manifest: Manifest | None = None
    code_sha256: str = ""
    known_faults: tuple[str, ...] = ()
    """Those from before the switch, which the new release is not blamed for."""


class Updater:
    def __init__(self, host: Host, installation: Installation | None, pace: Pace) -> None:
        self._host = host
        self._installation = installation
        self._pace = pace
        self._store = JsonStore(host.database, "updates", Attempt)
        self.attempt = self._store.load().get("attempt")
        self.offer: Offer | None = None
        self._started_s = self._calm_since_s = time.monotonic()
        self._asked: tuple[PieceWanted, float] | None = None

    @property
    def is_idle(self) -> bool:
        is_open = self.attempt is not None and self.attempt.step in _OPEN
        return not is_open and (self.offer is None or self._is_offered())

    async def advance(self) -> None:
        """Call it while the box controls. Raises Failure or OSError if it cannot store; call again then."""
        attempt = self.attempt
        if attempt is not None and attempt.step in _OPEN:
            if self._installation is None or attempt.manifest is None:
                self._record(attempt, "failed", "the box was started without its launcher")
            else:
                await self._go_on(attempt, attempt.manifest, self._installation.folder)
        elif self.offer is not None and not self._is_offered():
            self._begin(self.offer)
        if self.is_idle and self._installation is not None:
            await asyncio.to_thread(_tidy, self._installation.folder)

    def take(self, piece: Piece) -> None:
        """Anything but the next piece is a repeat or a leftover."""
        attempt, installation = self.attempt, self._installation
        if not (installation and attempt and attempt.manifest and attempt.step == "downloading"):
            return
        offset, download = piece.number * PIECE_BYTES, installation.folder.download
        size = _size(download)
        is_next = piece.number == size // PIECE_BYTES and size < attempt.manifest.size
        if piece.attempt != attempt.offer.attempt or not is_next:
            return
        with self._ending_on_failure(attempt):
            if len(piece.data) != min(PIECE_BYTES, attempt.manifest.size - offset):
                raise BadRelease(
                    f"the bundle does not have its signed length, at byte {offset + len(piece.data)}"
                )
            with download.open("ab") as file:
                file.truncate(offset)  # a kill may have left half a piece
                file.write(piece.data)

    def _is_offered(self) -> bool:
        return bool(self.offer and self.attempt and self.offer.attempt == self.attempt.offer.attempt)

    def _begin(self, offer: Offer) -> None:
        attempt, running = Attempt(offer, "downloading"), self._host.version
        with self._ending_on_failure(attempt):
            if self._installation is None:
                raise BadRelease(
                    Cause(
                        "update.not-installed",
                        "this box was not set up by the installer, so it cannot switch releases",
                    )
                )
            if offer.head.key not in _trusted_keys(self._installation.keys):
                raise BadRelease(
                    f"signed by the key {fingerprint(offer.head.key)}, which the box does not trust"
                )
            manifest = signed_manifest(offer.head)
            if manifest.version == running:
                return self._record(
                    replace(attempt, manifest=manifest), "installed", "it was running already"
                )
            if version_order(manifest.version) < version_order(running):
                raise BadRelease(f"{manifest.version} is older than the running {running}")
            if version_order(running) < version_order(manifest.oldest):
                raise BadRelease(f"{manifest.version} needs {manifest.oldest} first; {running} is running")
            self._installation.folder.download.unlink(missing_ok=True)
            self._record(replace(attempt, manifest=manifest), "downloading")

    async def _go_on(self, attempt: Attempt, manifest: Manifest, folder: UpdateFolder) -> None:
        slots = folder.read()
        if attempt.step == "trial" and slots.failure and not slots.trial:
            folder.backup.unlink(missing_ok=True)
            self._conclude(attempt, "rolled-back", slots.failure)
        elif attempt.step == "trial" and slots.trial:
            self._judge(attempt, folder, slots)
        elif version_order(self._host.version) >= version_order(manifest.version):
            self._conclude(attempt, "installed")
        elif not self._is_offered():
            self._conclude(attempt, "withdrawn")
        elif attempt.step != "downloading":
            self._switch(attempt, manifest, folder, slots)
        elif (size := _size(folder.download)) < manifest.size:
            self._ask(attempt, size // PIECE_BYTES)
        else:
            from steuerbox.updates.wheels import install

            with self._ending_on_failure(attempt):
                code_sha256 = await asyncio.to_thread(install, folder, manifest, self._host.version)
                self._record(replace(attempt, code_sha256=code_sha256), "waiting")

    def _ask(self, attempt: Attempt, number: int) -> None:
        # With one id for each piece, the outbox holds one request however long the link is down.
        name = attempt.offer.attempt
        wanted = PieceWanted(message_id=f"{name[:50]}-{number}", attempt=name, number=number)
        if self._asked is None or self._asked[0] != wanted or time.monotonic() >= self._asked[1]:
            self._host.outbox.add(updates.WANTED_TOPIC, wanted)
            self._asked = wanted, time.monotonic() + self._pace.ask_again_s

    def _switch(self, attempt: Attempt, manifest: Manifest, folder: UpdateFolder, slots: Slots) -> None:
        host = self._host
        if not self._has_been(not host.is_busy(), self._pace.quiet_s):
            return
        with self._ending_on_failure(attempt):
            if attempt.step == "waiting":
                with host.database.transaction():
                    reason = f"signed update to {manifest.version}"
                    host.metrology.seal().allow_code(attempt.code_sha256, _signer(attempt), reason)
                    self._record(replace(attempt, known_faults=tuple(host.faults())), "trial")
            database = str(host.database.path.absolute())
            folder.write(Slots(current=slots.current, trial=manifest.version, database=database))
            host.restart()

    def _judge(self, attempt: Attempt, folder: UpdateFolder, slots: Slots) -> None:
        host = self._host
        if slots.trial != host.version or slots.failure:
            return  # the next start decides
        faults = new_faults(host.faults(), attempt.known_faults)
        if self._has_been(not faults, self._pace.healthy_s):
            folder.write(Slots(current=slots.trial))
            signal.alarm(0)  # the launcher's
            self._conclude(attempt, "installed")
        elif time.monotonic() - self._started_s >= self._pace.trial_s:
            folder.write(replace(slots, failure="; ".join(faults) or "its faults came and went"))
            host.restart()

    def _has_been(self, is_calm: bool, for_s: float) -> bool:
        if not is_calm:
            self._calm_since_s = time.monotonic()
        return is_calm and time.monotonic() - self._calm_since_s >= for_s

    def _conclude(self, attempt: Attempt, step: Step, detail: str = "") -> None:
        seal = self._host.metrology.seal()
        with self._host.database.transaction():
            if attempt.step == "trial" and seal.mismatch is None:
                seal.settle_code(_signer(attempt), f"update {step}")
            self._record(attempt, step, detail)

    @contextlib.contextmanager
    def _ending_on_failure(self, attempt: Attempt) -> Iterator[None]:
        try:
            yield
        except (Failure, OSError) as error:
            if self.attempt is not None and self.attempt.offer == attempt.offer:
                attempt = self.attempt
            self._conclude(attempt, "refused" if isinstance(error, BadRelease) else "failed", str(error))

    def _record(self, attempt: Attempt, step: Step, detail: str = "") -> None:
        host, offer, manifest = self._host, attempt.offer, attempt.manifest
        attempt, detail = replace(attempt, step=step), clipped(detail, _LONGEST_DETAIL)
        with host.database.transaction():
            self._store.put("attempt", attempt)
            host.metrology.logbook.write(
                "update",
                step=step,
                detail=detail or None,
                attempt=offer.attempt,
                by=offer.by,
                key=fingerprint(offer.head.key),
                running=host.version,
                version=manifest and manifest.version,
                sha256=manifest and manifest.sha256,
            )
            report = UpdateReport(attempt=offer.attempt, step=step, detail=detail, detail_cause=coded(detail))
            host.outbox.add(updates.REPORT_TOPIC, report)
        self.attempt, self._calm_since_s = attempt, time.monotonic()


def _signer(attempt: Attempt) -> str:
    return f"release key {fingerprint(attempt.offer.head.key)}"


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _trusted_keys(folder: Path) -> Iterator[str]:
    for path in folder.glob("*.pub"):
        with contextlib.suppress(InputError):  # one bad file must not lock the other keys out
            yield read_public_key(path)


def _tidy(folder: UpdateFolder) -> None:
    slots = folder.read()
    if slots.trial is None:
        for path in folder.download, folder.backup:
            path.unlink(missing_ok=True)
        for release in folder.releases.glob("*"):
            if release.name != slots.current:
                shutil.rmtree(release)
        if slots.failure:
            folder.write(Slots(current=slots.current))
