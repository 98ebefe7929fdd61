"""Signed bundles, kept in the pieces in which boxes ask for them. Only boxes decide which key they trust."""

from datetime import datetime

from pydantic import BaseModel
from sqlalchemy import Connection, delete, insert, select, update

from clscore.messages import updates
from clscore.messages.updates import PIECE_BYTES, Head, Piece, PieceWanted
from clscore.releases import Manifest, fingerprint
from clscore.versions import version_order
from emt_backend.access.audit import audit
from emt_backend.access.callers import Caller
from emt_backend.core.errors import RuleViolation
from emt_backend.core.fleet import Arrival, Fleet, Work
from emt_backend.core.schema import insert_into
from emt_backend.updates.tables import campaign_boxes, campaigns, release_pieces, releases
from steuerbox_web.i18n import N_


class Release(BaseModel):
    version: str
    size: int
    sha256: str
    key: str
    uploaded_at: datetime


def register(fleet: Fleet) -> None:
    fleet.on(updates.WANTED_TOPIC, PieceWanted.decode, _send_pieces)


def list_releases(connection: Connection) -> list[Release]:
    """The newest first."""
    found = [Release(**row) for row in connection.execute(select(releases)).mappings()]
    return sorted(found, key=lambda release: version_order(release.version), reverse=True)


def add_release(work: Work, caller: Caller, head: Head, manifest: Manifest, payload: bytes) -> Release:
    """Uploading the same bundle again changes nothing."""
    connection, version, line = work.connection, manifest.version, head.model_dump_json()
    release = Release(**manifest.model_dump(), key=fingerprint(head.key), uploaded_at=work.now)
    add = insert_into(connection, releases).values(head=line, **release.model_dump())
    if connection.scalar(add.on_conflict_do_nothing().returning(releases.c.version)) is None:
        held = connection.execute(select(releases).where(releases.c.version == version)).mappings().one()
        if held["head"] != line:
            raise RuleViolation(
                N_("There is another bundle of %(version)s. Remove that one first."), version=version
            )
        return Release(**held)
    pieces = [
        {"version": version, "number": number, "data": payload[offset : offset + PIECE_BYTES]}
        for number, offset in enumerate(range(0, len(payload), PIECE_BYTES))
    ]
    connection.execute(insert(release_pieces), pieces)
    audit(connection, caller, "release.add", version, sha256=release.sha256, key=release.key)
    return release


def remove_release(work: Work, caller: Caller, version: str) -> bool:
    is_removed = work.connection.execute(delete(releases).where(releases.c.version == version)).rowcount > 0
    in_use = select(campaigns.c.id).where(
        campaigns.c.version == version, campaigns.c.state.in_(("running", "halted"))
    )
    if work.connection.scalar(in_use):
        raise RuleViolation(N_("A campaign still uses %(version)s. Cancel it first."), version=version)
    if is_removed:
        audit(work.connection, caller, "release.remove", version)
    return is_removed


def _send_pieces(work: Work, arrivals: list[Arrival[PieceWanted]]) -> None:
    """Only to a box that holds an offer, and one for each box and batch."""
    for box_id, wanted in {arrival.box_id: arrival.message for arrival in arrivals}.items():
        is_offered = (
            campaign_boxes.c.box_id == box_id,
            campaign_boxes.c.attempt == wanted.attempt,
            campaign_boxes.c.state.in_(("offered", "downloading")),
        )
        data = work.connection.scalar(
            select(release_pieces.c.data)
            .select_from(campaign_boxes.join(campaigns))
            .join(release_pieces, release_pieces.c.version == campaigns.c.version)
            .where(*is_offered, release_pieces.c.number == wanted.number)
        )
        if data is not None:
            piece = Piece(attempt=wanted.attempt, number=wanted.number, data=data)
            work.send(box_id, updates.PIECE_TOPIC, piece.encode())
            progress = {"received_bytes": wanted.number * PIECE_BYTES, "changed_at": work.now}
            work.connection.execute(update(campaign_boxes).where(*is_offered).values(progress))
