"""Warns before a certificate expires, and tells the backend which ones the box holds."""

from clscore.channel.home import home_side
from clscore.channel.settings import ChannelSettings
from clscore.messages.certificates import CERTIFICATES, CertificateReport, HeldCertificate
from steuerbox.control.cycle import Decision
from steuerbox.integrations.backend.identity import expiry_warnings, held_certificates
from steuerbox.model.problems import Problems
from steuerbox.model.snapshot import Snapshot
from steuerbox.model.status import LinkState
from steuerbox.store.database import Database
from steuerbox.store.json_store import JsonStore
from steuerbox.store.outbox import Outbox

_LOOK_EVERY_S = 60.0


class CertificateWatch:
    def __init__(
        self,
        channel: ChannelSettings,
        link: LinkState,
        database: Database,
        outbox: Outbox,
        problems: Problems,
    ) -> None:
        self._side = home_side(channel)
        self._link = link
        self._database = database
        self._outbox = outbox
        self._problems = problems
        self._store = JsonStore(database, "certificates", list[HeldCertificate])
        self._look_at_s, self._last_attempt = 0.0, self._side.attempt

    def watch(self, snapshot: Snapshot, decision: Decision) -> None:
        side = self._side
        if snapshot.monotonic_s < self._look_at_s and side.attempt is self._last_attempt:
            return
        self._look_at_s, self._last_attempt = snapshot.monotonic_s + _LOOK_EVERY_S, side.attempt
        held = held_certificates(side)
        warnings = [*filter(None, [side.problem]), *expiry_warnings(held, snapshot.now)]
        self._problems.report("certificates", ". ".join(warnings) or None)
        # Only a link shows which of two certificates the gateway takes.
        if self._link.connected and self._store.load().get("reported") != held:
            with self._database.transaction():
                self._outbox.add(CERTIFICATES, CertificateReport(certificates=held))
                self._store.put("reported", held)
        if not self._link.connected and side.attempt is not None and side.attempt.error is None:
            self._last_attempt = None  # the login is still under way
