"""Commands, and their delivery to each box. No function's number of statements grows with the fleet."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass
from datetime import datetime

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    ColumnElement,
    Connection,
    ForeignKey,
    Index,
    Integer,
    LargeBinary,
    String,
    Table,
    bindparam,
    case,
    exists,
    false,
    insert,
    literal,
    or_,
    select,
    true,
    update,
)

from clscore.messages.commands import Outcome, Receipt
from emt_backend.boxes.links import links
from emt_backend.boxes.tables import box_key
from emt_backend.core.schema import UtcTime, metadata

commands = Table(
    "commands",
    metadata,
    Column("id", String, primary_key=True),
    Column("kind", String, nullable=False),
    Column("issued_at", UtcTime, nullable=False, index=True),
    Column("until", UtcTime),
    Column("group_name", String),
    Column("topic", String, nullable=False),
    Column("payload", LargeBinary, nullable=False),
    Column("party", String, nullable=False, server_default="grid"),
    Column("sender", String),
)

deliveries = Table(
    "deliveries",
    metadata,
    Column("command_id", String, ForeignKey("commands.id"), primary_key=True),
    box_key(),
    Column("outcome", String, nullable=False),
    # Of the box's last receipt. Before the first it is -1, so that the box's word replaces our conclusion.
    Column("step", Integer, nullable=False),
    Column("at", UtcTime, nullable=False),
    Column("detail", String),
    Column("detail_cause", JSON(none_as_null=True)),
    # The two timers. They are null once done with, so that finding what is due reads no history.
    Column("resend_at", UtcTime, index=True),
    Column("ends_at", UtcTime, index=True),
    # The command is in force for this box, or still to come.
    Column("is_open", Boolean, nullable=False),
    Column("superseded_by", String),
    Column("outranked_by", String),
    Column("is_preventive", Boolean, nullable=False, server_default=false()),
    Index("ix_deliveries_box_id_is_open", "box_id", "is_open"),
    Index("ix_deliveries_command_id_is_open", "command_id", "is_open"),
)

_IS_OPEN = deliveries.c.is_open == true()


@dataclass(frozen=True)
class StoredCommand:
    id: str
    kind: str
    issued_at: datetime
    until: datetime | None
    group_name: str | None
    topic: str
    payload: bytes
    party: str
    sender: str | None


def add_command(
    connection: Connection,
    command: StoredCommand,
    boxes: Mapping[str, bool],
    resend_at: datetime,
    is_open: bool,
) -> None:
    """`boxes` says for each whether the command counts as preventive control there."""
    connection.execute(insert(commands), asdict(command))
    pending = insert(deliveries).values(
        command_id=command.id,
        outcome=Outcome.PENDING,
        step=-1,
        at=command.issued_at,
        resend_at=resend_at,
        ends_at=command.until,
        is_open=is_open,
    )
    connection.execute(pending, [{"box_id": key, "is_preventive": counts} for key, counts in boxes.items()])


def commands_by_id(connection: Connection, command_ids: Collection[str]) -> dict[str, StoredCommand]:
    rows = connection.execute(select(commands).where(commands.c.id.in_(command_ids)))
    return {row.id: StoredCommand(*row) for row in rows}


def open_rivals(connection: Connection, command: StoredCommand) -> list[StoredCommand]:
    """The other commands of its kind that are open for any of its boxes."""
    own = deliveries.alias("own")
    its_boxes = select(own.c.box_id).where(own.c.command_id == command.id)
    shared = select(deliveries.c.command_id).where(deliveries.c.box_id.in_(its_boxes), _IS_OPEN)
    rows = connection.execute(select(commands).where(commands.c.id.in_(shared), commands.c.id != command.id))
    return [StoredCommand(*row) for row in rows if row.kind == command.kind]


def preventive_for(
    connection: Connection, command_id: str, since: datetime
) -> list[tuple[str, str, datetime | None]]:
    """Box id, command id and time of replacement, for the boxes at which this command is preventive."""
    own, successor = deliveries.alias("own"), commands.alias("successor")
    its_boxes = select(own.c.box_id).where(own.c.command_id == command_id, own.c.is_preventive)
    joined = deliveries.join(commands).outerjoin(successor, successor.c.id == deliveries.c.superseded_by)
    rows = connection.execute(
        select(deliveries.c.box_id, deliveries.c.command_id, successor.c.issued_at)
        .select_from(joined)
        .where(deliveries.c.box_id.in_(its_boxes), deliveries.c.is_preventive)
        .where(*(or_(end.is_(None), end > since) for end in (commands.c.until, successor.c.issued_at)))
    )
    return [(box_id, key, replaced_at) for box_id, key, replaced_at in rows]


def supersede(connection: Connection, old_ids: Collection[str], new_id: str, now: datetime) -> None:
    """Only for the boxes that the new command goes to."""
    own = deliveries.alias("own")
    gets_new = exists().where(own.c.command_id == new_id, own.c.box_id == deliveries.c.box_id)
    change = update(deliveries).where(deliveries.c.command_id == bindparam("old_id"), _IS_OPEN, gets_new)
    change = change.values(superseded_by=new_id, **_closed(Outcome.SUPERSEDED, now))
    if old_ids:
        connection.execute(change, [{"old_id": old_id} for old_id in old_ids])


def expire(connection: Connection, now: datetime) -> set[str]:
    """Returns the boxes that never answered a command that has now ended."""
    change = update(deliveries).where(deliveries.c.ends_at <= now).values(**_closed(Outcome.EXPIRED, now))
    ended = connection.execute(change.returning(deliveries.c.box_id, deliveries.c.step))
    return {box_id for box_id, step in ended if step < 0}


def _closed(outcome: Outcome, now: datetime) -> Mapping[str, object]:
    is_pending = deliveries.c.outcome == Outcome.PENDING
    return {
        "outcome": case((is_pending, outcome.value), else_=deliveries.c.outcome),
        "at": case((is_pending, literal(now, UtcTime)), else_=deliveries.c.at),
        "is_open": False,
        "resend_at": None,
        "ends_at": None,
    }


def _is_due(now: datetime) -> ColumnElement[bool]:
    is_online = exists().where(links.c.box_id == deliveries.c.box_id, links.c.online_until > now)
    return (deliveries.c.resend_at <= now) & is_online


def due_commands(connection: Connection, now: datetime) -> list[StoredCommand]:
    """Those that an online box should have answered by now, newest first."""
    due = select(commands).where(commands.c.id.in_(select(deliveries.c.command_id).where(_is_due(now))))
    return [StoredCommand(*row) for row in connection.execute(due.order_by(commands.c.issued_at.desc()))]


def claim_resend(connection: Connection, command_id: str, now: datetime, next_at: datetime) -> list[str]:
    """The boxes to send it to again. Of several workers, one gets each."""
    claim = update(deliveries).where(deliveries.c.command_id == command_id, _is_due(now))
    return list(connection.scalars(claim.values(resend_at=next_at).returning(deliveries.c.box_id)))


def open_for(connection: Connection, box_ids: Collection[str], now: datetime) -> set[tuple[str, str]]:
    """Pairs of box id and command id."""
    not_over = or_(deliveries.c.ends_at.is_(None), deliveries.c.ends_at > now)
    pairs = select(deliveries.c.box_id, deliveries.c.command_id)
    rows = connection.execute(pairs.where(deliveries.c.box_id.in_(box_ids), _IS_OPEN, not_over))
    return {(box_id, command_id) for box_id, command_id in rows}


def successors(
    connection: Connection, box_ids: Collection[str], oldest_of: Collection[str]
) -> dict[tuple[str, str], str]:
    """What superseded each command of these boxes, by box id and command id, from the oldest given one on."""
    issue_times = select(commands.c.issued_at).where(commands.c.id.in_(oldest_of))
    since = connection.scalar(issue_times.order_by(commands.c.issued_at).limit(1))
    if since is None:
        return {}
    rows = connection.execute(
        select(deliveries.c.box_id, deliveries.c.command_id, deliveries.c.superseded_by)
        .join(commands)
        .where(deliveries.c.box_id.in_(box_ids), commands.c.issued_at >= since)
    )
    return {(box_id, command_id): successor for box_id, command_id, successor in rows if successor}


def last_steps(
    connection: Connection, box_ids: Collection[str], command_ids: Collection[str]
) -> dict[tuple[str, str], int]:
    """By box id and command id."""
    rows = connection.execute(
        select(deliveries.c.box_id, deliveries.c.command_id, deliveries.c.step).where(
            deliveries.c.command_id.in_(command_ids), deliveries.c.box_id.in_(box_ids)
        )
    )
    return {(box_id, command_id): step for box_id, command_id, step in rows}


def record_receipts(connection: Connection, receipts: Collection[tuple[str, Receipt]]) -> None:
    """Takes pairs of box id and receipt. An earlier step never replaces a later one."""
    change = update(deliveries).where(
        deliveries.c.command_id == bindparam("of_command"),
        deliveries.c.box_id == bindparam("of_box"),
        deliveries.c.step < bindparam("new_step"),
    )
    # Of equal steps the first counts, as it would if they came one by one.
    by_step = sorted(receipts, key=lambda pair: -pair[1].step)
    latest = {(box_id, receipt.command_id): receipt for box_id, receipt in reversed(by_step)}
    rows = [
        {"of_box": box_id, "of_command": receipt.command_id, "new_step": receipt.step}
        | receipt.model_dump(include={"outcome", "step", "at", "detail", "detail_cause", "outranked_by"})
        for (box_id, _), receipt in latest.items()
    ]
    if rows:
        connection.execute(change.values(resend_at=None), rows)


# Like the rest of the evidence, it outlasts its box.
intervention_reports = Table(
    "intervention_reports",
    metadata,
    Column("box_id", String, primary_key=True),
    Column("intervention_id", String, primary_key=True),
    Column("revision", Integer, primary_key=True),
    # Two reports that claim one revision are both kept.
    Column("sha256", String, primary_key=True),
    Column("text", String, nullable=False),
    Column("signature", String),
    Column("key", String),
    Column("problem", String),
)
