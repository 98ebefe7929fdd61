"""The one door to the legally relevant code: sights go in, signed records come out."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from decimal import Decimal

from clscore.causes import Cause
from clscore.errors import Failure
from clscore.messages.base import new_id
from clscore.messages.commands import Receipt
from clscore.messages.evidence import EvidenceReport
from clscore.messages.records import PASSED_ON, passed_on_text
from clscore.records import signing as receipts
from clscore.records.logbook import Kind, text_digest
from clscore.records.marks import CODE, JOURNAL, Mark
from clscore.records.ocmf import DRIVERS_PREVIOUS, PREVIOUS, payload_digest
from clscore.times import Instant, utc_now
from steuerbox.config.box import BoxConfig
from steuerbox.metrology.journal import Journal
from steuerbox.metrology.key import BoxKey
from steuerbox.metrology.logbook import Logbook
from steuerbox.metrology.payload import ocmf_payload, ocmf_record
from steuerbox.metrology.seal import Seal, parameters_of
from steuerbox.metrology.sessions import MeterObservation, Recorder, Session
from steuerbox.model.readings import SignedRecord
from steuerbox.store.database import Database
from steuerbox.store.json_store import JsonStore
from steuerbox.store.outbox import Outbox

# What a power cut can cost a charge that has ended by the time the box is back.
_STORE_PROGRESS_EVERY_S = 60.0


@dataclass(frozen=True)
class _Point:
    session: Session | None = None
    last_wh: Decimal | None = None
    meter_id: str | None = None


@dataclass(frozen=True)
class _Unsigned:
    """One of three things that wait for the key."""

    at: Instant
    charger: str = ""
    session: Session | None = None
    passed_on: SignedRecord | None = None
    event: tuple[Kind, dict[str, str]] | None = None


class Metrology:
    def __init__(self, config: BoxConfig, database: Database, outbox: Outbox) -> None:
        self._config = config
        self._database = database
        self.key = BoxKey(config.metrology, config.state_dir)
        self.journal = Journal(database, outbox)
        self.logbook = Logbook(config.id, self.journal, self.key)
        self._seal: Seal | None = None
        self._has_started = False
        self._point_store = JsonStore(database, "charge points", _Point)
        self._queue = JsonStore(database, "unsigned", _Unsigned)
        self._stored = self._point_store.load()
        self._meters = {name: point.meter_id for name, point in self._stored.items()}
        self._recorders = {
            name: Recorder(point.session, point.last_wh) for name, point in self._stored.items()
        }
        self._unstored: list[_Unsigned] = []
        self._has_queue = bool(self._queue.load())
        self._stored_at_s = 0.0

    def seal(self) -> Seal:
        """Checked on the first call. Raises Failure while the key is away."""
        if self._seal is None:
            parameters = parameters_of(self._config, self.key.signer().public.fingerprint)
            self._seal = Seal(self.journal, self.logbook, parameters, self._database.has_lost_rows)
        return self._seal

    @property
    def open_chargers(self) -> list[str]:
        """Those with a record in the making. An update waits until there is none."""
        return [name for name, recorder in self._recorders.items() if recorder.session is not None]

    def observe(self, observations: Mapping[str, MeterObservation]) -> None:
        """Raises Failure; what could not be stored or signed is tried again with the next call."""
        for name, observation in observations.items():
            recorder = self._recorders.setdefault(name, Recorder())
            self._unstored += [
                _Unsigned(observation.at, name, self._judged(each)) for each in recorder.see(observation)
            ]
            recorder.session = recorder.session and self._judged(recorder.session)
            if observation.meter_wh is not None and observation.meter_id != (old := self._meters.get(name)):
                self.note(
                    "meter", charger=name, old=old, new=observation.meter_id, reading_wh=observation.meter_wh
                )
                self._meters[name] = observation.meter_id
        self._store(max((observation.monotonic_s for observation in observations.values()), default=0.0))
        if not self._has_started:
            self.seal().log_start()
            self._has_started = True
        self.sign_waiting()

    def note(self, kind: Kind, /, **details: object) -> None:
        """For the logbook, with the next cycle or once the key is back. `logbook.write` does it at once."""
        texts = {name: str(value) for name, value in details.items() if value is not None}
        self._unstored.append(_Unsigned(utc_now(), event=(kind, texts)))

    def pass_on(self, charger: str, record: SignedRecord) -> None:
        """Returns once the wallbox's record is on the card. Raises StoreError."""
        self._queue.put(new_id(), _Unsigned(utc_now(), charger, passed_on=record))
        self._has_queue = True

    def sign_receipt(self, message: Receipt) -> Receipt:
        """Without the key it goes unsigned, since the grid operator is waiting for it."""
        try:
            text = receipts.receipt_text(self._config.id, message)
            return message.model_copy(
                update={"signature": self.key.signer().sign_text(receipts.PURPOSE, text)}
            )
        except Failure:
            return message

    def sign_evidence(self, report: EvidenceReport) -> EvidenceReport:
        """Without the key it goes unsigned, as a receipt does."""
        try:
            signer, text = self.key.signer(), receipts.evidence_text(self._config.id, report)
            signature = signer.sign_text(receipts.EVIDENCE_PURPOSE, text)
        except Failure:
            return report
        return report.model_copy(update={"signature": signature, "key": signer.public.der.hex()})

    def sign_waiting(self) -> None:
        seal = self.seal()
        if self._has_queue:
            for key, waiting in self._queue.load().items():
                with self._database.transaction():
                    self._sign(waiting, seal)
                    self._queue.remove(key)
            self._has_queue = False

    def _judged(self, session: Session) -> Session:
        """The mark stays, so that accepting a change does not bless what was measured before."""
        is_broken = self._seal is not None and self._seal.mismatch is not None
        return session.marked(Mark.SEAL_BROKEN) if is_broken else session

    def _store(self, now_s: float) -> None:
        """In one transaction, so that a power cut leaves a session either open or waiting to be signed."""
        with_progress = now_s - self._stored_at_s >= _STORE_PROGRESS_EVERY_S
        changed = {}
        for name, recorder in self._recorders.items():
            point = _Point(recorder.session, recorder.last_wh, self._meters.get(name))
            if _change_key(point, with_progress) != _change_key(
                self._stored.get(name, _Point()), with_progress
            ):
                changed[name] = point
        if changed or self._unstored:
            with self._database.transaction():
                for name, point in changed.items():
                    self._point_store.put(name, point)
                for waiting in self._unstored:
                    self._queue.put(new_id(), waiting)
            self._has_queue = self._has_queue or bool(self._unstored)
            self._stored, self._unstored = self._stored | changed, []
        if with_progress:
            self._stored_at_s = now_s

    def _sign(self, waiting: _Unsigned, seal: Seal) -> None:
        if waiting.session is not None:
            self._sign_charge(waiting.charger, self._judged(waiting.session), seal)
        elif waiting.passed_on is not None:
            self._sign_arrival(waiting, waiting.passed_on)
        elif waiting.event is not None:
            kind, details = waiting.event
            is_late = abs((utc_now() - waiting.at).total_seconds()) > _STORE_PROGRESS_EVERY_S
            self.logbook.write(kind, **details, happened_at=waiting.at.isoformat() if is_late else None)

    def _sign_charge(self, charger: str, session: Session, seal: Seal) -> None:
        journal, signer = self.journal, self.key.signer()
        head, point = journal.head("charge"), self._config.metrology.chargers.get(charger)
        evse_id = point and point.evse_id
        fields = {
            "GS": self._config.id,
            "CT": "EVSEID" if evse_id else "CBIDC",
            "CI": evse_id or f"{self._config.id} {charger}",
            JOURNAL: journal.id,
            CODE: seal.code_sha256,
            PREVIOUS: head.digest,
            DRIVERS_PREVIOUS: journal.head("charge", session.driver.id).digest,
        }
        payload = ocmf_payload(session, head.number + 1, fields)
        text = ocmf_record(payload, signer.sign(payload.encode()))
        report = journal.report("charge", head.number + 1, text=text, key=signer.public.der.hex())
        journal.add(report, session.readings[0].at, session.driver.id, payload_digest(payload.encode()))
        if Mark.JUMP in session.marks:
            self.logbook.write(
                "meter",
                charger=charger,
                fault=Cause("meter.counter-jumped", "the counter jumped"),
                page=f"T{report.number}",
            )

    def _sign_arrival(self, waiting: _Unsigned, record: SignedRecord) -> None:
        journal, signer, digest = self.journal, self.key.signer(), text_digest(record.data)
        if journal.head("wallbox", digest).number:
            return
        wallbox_key = "".join((record.public_key or "").splitlines())
        report = journal.report(
            "wallbox",
            journal.head("wallbox").number + 1,
            text=record.data,
            key=signer.public.der.hex(),
            wallbox_key=wallbox_key if re.fullmatch(r"[ -~]{1,1000}", wallbox_key) else None,
            transaction=record.transaction
            if re.fullmatch(r"-?[0-9]{1,20}", record.transaction or "")
            else None,
        )
        signature = signer.sign_text(PASSED_ON, passed_on_text(self._config.id, report))
        journal.add(report.model_copy(update={"signature": signature}), waiting.at, digest)


def _change_key(point: _Point, with_progress: bool) -> object:
    if (session := point.session) is None:
        return point
    wh = session.latest.wh if with_progress and session.latest else None
    return replace(point, session=replace(session, latest=None)), wh
