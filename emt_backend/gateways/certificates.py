"""Keeps the certificates of boxes and gateways on record, and raises alerts 30 days before any expires."""

import asyncio
import functools
import time
from collections.abc import Iterator, Mapping
from datetime import datetime
from pathlib import Path

from sqlalchemy import delete, select

from clscore.channel.tls import describe, read_certificates
from clscore.errors import InputError
from clscore.messages.certificates import CERTIFICATES, WARN_BEFORE, Certificate, CertificateReport
from emt_backend.alerts.raising import AlertKind, clear_alert, raise_alert, set_alerts
from emt_backend.boxes.tables import boxes
from emt_backend.core.fleet import Arrival, Fleet, Work, repeat
from emt_backend.core.schema import upsert
from emt_backend.gateways.tables import certificates
from emt_backend.headend.channel import Sighting
from emt_backend.headend.server import HeadEnd
from emt_backend.headend.settings import HeadEndSettings
from emt_backend.headend.trust import Loaded
from steuerbox_web.i18n import N_

EXPIRING = {
    "box": AlertKind("box-certificate", N_("The certificate of the box is valid only until %(day)s.")),
    "gateway-han": AlertKind(
        "gateway-han-certificate", N_("The gateway's HAN certificate is valid only until %(day)s.")
    ),
    "gateway-wan": AlertKind(
        "gateway-wan-certificate", N_("The gateway's WAN certificate is valid only until %(day)s.")
    ),
}
OWN_EXPIRING = AlertKind(
    "backend-certificate", N_("Certificates of the backend are valid only until: %(which)s"), "critical"
)
LIST_OVERDUE = AlertKind("revocation-list", N_("Revocation lists are overdue since: %(which)s"))
NOT_LOADED = AlertKind(
    "certificate-files", N_("Changed certificate files are not in use: %(which)s"), "critical"
)

_TICKS_BETWEEN_LOOKS = 5
_JUDGE_EVERY_S = 600.0


def register(fleet: Fleet) -> None:
    fleet.on(CERTIFICATES, CertificateReport.decode, _take_reports)


async def watch_certificates(fleet: Fleet, head_end: HeadEnd) -> None:
    """Runs as long as the head end does."""
    unsaved: dict[str, Sighting] = {}
    judged: object = None

    async def look() -> None:
        nonlocal judged
        unsaved.update(head_end.take_sightings())
        if unsaved:
            await fleet.transact(_record, await asyncio.to_thread(_rows_of, unsaved))
            unsaved.clear()
        trust = head_end.trust
        if (state := (trust.loaded, trust.problem, time.monotonic() // _JUDGE_EVERY_S)) != judged:
            await fleet.transact(_judge, fleet.config.headend, trust.loaded, trust.problem)
            judged = state

    await repeat(_TICKS_BETWEEN_LOOKS * fleet.timing.tick, look)


def _row(box_id: str, purpose: str, certificate: Certificate) -> dict[str, object]:
    return {"box_id": box_id, "purpose": purpose, **certificate.model_dump(exclude={"use"})}


def _rows_of(sightings: Mapping[str, Sighting]) -> list[dict[str, object]]:
    described = functools.cache(describe)
    return [
        _row(box_id, purpose, described(certificate))
        for box_id, seen in sightings.items()
        for purpose, certificate in (("gateway-wan", seen.gateway), ("emt", seen.emt))
    ]


def _record(work: Work, rows: list[dict[str, object]]) -> None:
    enrolled = set(work.connection.scalars(select(boxes.c.id)))
    upsert(work.connection, certificates, [row for row in rows if row["box_id"] in enrolled])
    _alert_for_boxes(work)


def _take_reports(work: Work, arrivals: list[Arrival[CertificateReport]]) -> None:
    reports = {arrival.box_id: arrival.message for arrival in arrivals}
    reported = certificates.c.purpose.in_(("box", "box-next", "gateway-han"))
    work.connection.execute(delete(certificates).where(certificates.c.box_id.in_(reports), reported))
    rows = {
        (box_id, each.use): _row(box_id, each.use, each)
        for box_id, report in reports.items()
        for each in report.certificates
    }
    upsert(work.connection, certificates, list(rows.values()))
    _alert_for_boxes(work)


def _alert_for_boxes(work: Work) -> None:
    query = select(certificates).where(certificates.c.not_after <= work.now + WARN_BEFORE)
    due = work.connection.execute(query).all()
    for purpose, kind in EXPIRING.items():
        days = {row.box_id: {"day": f"{row.not_after:%Y-%m-%d}"} for row in due if row.purpose == purpose}
        set_alerts(work, kind, days)


def _judge(work: Work, settings: HeadEndSettings, loaded: Loaded, problem: str | None) -> None:
    _alert_for_boxes(work)
    own = [(offer.source.name, describe(offer.certificate)) for offer in loaded.offers]
    for path in filter(None, (settings.enc_cert, settings.sig_cert)):
        own += [(path.name, each) for each in _first_in(path)]
    # An authority that has been renewed is in the list twice.
    authorities = sorted(map(describe, loaded.authorities.certificates), key=lambda each: each.not_after)
    own += {each.name: each for each in authorities}.items()
    findings = {
        OWN_EXPIRING: [_dated(name, each.not_after) for name, each in own if each.is_due(work.now)],
        LIST_OVERDUE: [
            _dated(each.source.name, each.next_update)
            for each in loaded.lists
            if each.next_update is not None and each.next_update < work.now
        ],
        NOT_LOADED: [problem] if problem else [],
    }
    for kind, found in findings.items():
        if found:
            raise_alert(work, kind, which=", ".join(found))
        else:
            clear_alert(work, kind)


def _first_in(path: Path) -> Iterator[Certificate]:
    try:
        yield describe(read_certificates(path)[0])
    except InputError:
        return  # ordering profiles, the only use of these files, reports it


def _dated(name: str, moment: datetime) -> str:
    return f"{moment:%Y-%m-%d} ({name})"
