"""Warns before a certificate expires, and tells the backend which ones the box holds."""

from clscore.channel.home import home_side
from clscore.messages.certificates import CERTIFICATES, CertificateReport, HeldCertificate
from steuerbox.control.cycle import Decision
from steuerbox.integrations.backend.identity import expiry_warnings, held_certificates
from steuerbox.model.snapshot import Snapshot
from steuerbox.runtime.box import Box
from steuerbox.store.json_store import JsonStore

_LOOK_EVERY_S = 60.0


def attach(box: Box) -> None:
    if box.config.channel is None:
        return
    side = home_side(box.config.channel)
    shelf = JsonStore(box.database, "certificates", list[HeldCertificate])
    look_at_s, last_attempt = 0.0, side.attempt

    def watch_certificates(snapshot: Snapshot, decision: Decision) -> None:
        nonlocal look_at_s, last_attempt
        if snapshot.monotonic_s < look_at_s and side.attempt is last_attempt:
            return
        look_at_s, last_attempt = snapshot.monotonic_s + _LOOK_EVERY_S, side.attempt
        held = held_certificates(side)
        if warnings := [*filter(None, [side.problem]), *expiry_warnings(held, snapshot.now)]:
            box.problems["certificates"] = ". ".join(warnings)
        else:
            box.problems.pop("certificates", None)
        # Only a link shows which of two certificates the gateway takes.
        if box.link.connected and shelf.load().get("reported") != held:
            with box.database.transaction():
                box.outbox.add(CERTIFICATES, CertificateReport(certificates=held))
                shelf.put("reported", held)
        if not box.link.connected and side.attempt is not None and side.attempt.error is None:
            last_attempt = None  # the login is still under way

    box.after_cycle.append(watch_certificates)
