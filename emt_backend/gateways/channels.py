"""What the operator records about gateways and channels, and the profiles that follow from it."""

import io
import zipfile
from collections.abc import Collection
from typing import Annotated

from pydantic import BaseModel, ConfigDict, Field
from sqlalchemy import ColumnElement, Connection, select, update

from clscore.channel.tls import parse_certificates, read_certificates
from clscore.errors import InputError
from clscore.messages.base import Name
from clscore.profiles.order import ChannelTerms, EmtCertificates, Order, remarks, write_profiles
from emt_backend.access.audit import audit
from emt_backend.access.callers import Caller
from emt_backend.boxes.tables import boxes
from emt_backend.core.fleet import Work
from emt_backend.core.schema import upsert
from emt_backend.gateways.link_causes import LinkState, list_channels
from emt_backend.gateways.tables import channels, gateways
from emt_backend.headend.settings import HeadEndSettings
from steuerbox_web.i18n import N_

MOST_GATEWAYS = 10_000
_ASK_AFRESH = {"pause_s": 0, "answered_at": None, "result": None, "detail": None}


class UnknownGateways(InputError):
    template = N_("No box is enrolled under %(gateways)s. Nothing was recorded.")

    def __init__(self, gateway_ids: Collection[str]) -> None:
        self.names = ", ".join(sorted(gateway_ids)[:5]) + (" …" if len(gateway_ids) > 5 else "")
        super().__init__(self.template % {"gateways": self.names})


class ChannelRecord(ChannelTerms):
    """What was ordered for a box's channel."""

    box_cert: Annotated[str, Field(max_length=16384)] | None = None
    """The box's HAN certificate, as PEM. Without it the one on record stays."""
    proxy_profile: Annotated[str, Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$")] | None = None
    """Its logical name, if the administrator gave it another than the ordered one."""


class Assignment(BaseModel):
    """The administrator of one gateway or many."""

    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    administrator: Name
    """To be asked by the backend, it must be a name in headend.administrators."""
    gateways: list[Name] = Field(min_length=1, max_length=MOST_GATEWAYS)
    is_change: bool = True
    """False for a first entry or a correction, which has not ended the gateways' profiles."""


def record_channel(work: Work, caller: Caller, box_id: str, record: ChannelRecord) -> None:
    terms = record.model_dump(mode="json", include=set(ChannelTerms.model_fields))
    row: dict[str, object] = {
        "box_id": box_id,
        "terms": terms,
        "proxy_profile": record.proxy_profile,
        "ask_at": work.now,
    }
    if record.box_cert is not None:
        row["box_certificate"] = parse_certificates(record.box_cert.encode(errors="replace"), "box_cert")[0]
    upsert(
        work.connection, channels, [row | _ASK_AFRESH | ({} if record.mode == "hks4" else {"renew_at": None})]
    )
    audit(work.connection, caller, "channel.record", box_id, **terms)


def recorded_channel(connection: Connection, box_id: str) -> ChannelRecord | None:
    row = connection.execute(select(channels).where(channels.c.box_id == box_id)).first()
    return None if row is None else ChannelRecord(**row.terms, proxy_profile=row.proxy_profile)


def record_administrator(work: Work, caller: Caller, assignment: Assignment) -> list[str]:
    """Returns the gateways whose entry is new; repeating a request changes nothing."""
    connection, name = work.connection, assignment.administrator
    wanted = {each.upper() for each in assignment.gateways}
    if unknown := wanted - set(connection.scalars(select(boxes.c.gateway_id).distinct())):
        raise UnknownGateways(unknown)
    changed = sorted(
        wanted - set(connection.scalars(select(gateways.c.id).where(gateways.c.administrator == name)))
    )
    entry = {"administrator": name} | ({"changed_at": work.now} if assignment.is_change else {})
    upsert(connection, gateways, [{"id": gateway_id, **entry} for gateway_id in changed])
    behind_them = channels.c.box_id.in_(select(boxes.c.id).where(boxes.c.gateway_id.in_(changed)))
    # The old administrator's names for the profiles end with them.
    names = {"proxy_profile": None} if assignment.is_change else {}
    connection.execute(update(channels).where(behind_them).values(ask_at=work.now, **_ASK_AFRESH, **names))
    if changed:
        audit(
            connection,
            caller,
            "gateway.administrator",
            name,
            gateways=changed,
            is_change=assignment.is_change,
        )
    return changed


def profile_archive(
    connection: Connection, settings: HeadEndSettings, chosen: ColumnElement[bool], *, only_gone: bool
) -> bytes:
    """A ZIP file with a folder for each administrator, gateway and box, and notes for the order."""
    emt_address = settings.public_address or settings.listen
    if emt_address.host in ("0.0.0.0", "::") or emt_address.port == 0:
        raise InputError("set headend.public_address to the address at which gateways reach this backend")
    enc, sig = (
        read_certificates(path)[0] if path else None for path in (settings.enc_cert, settings.sig_cert)
    )
    newest = settings.next_cert if settings.next_cert.exists() else settings.cert
    emt = EmtCertificates(read_certificates(newest)[0], enc, sig)
    gone = (LinkState.PROFILE_GONE, LinkState.ADMINISTRATOR_CHANGED)
    views = [view for view in list_channels(connection, chosen) if not only_gone or view.state in gone]
    records = {row.box_id: row for row in connection.execute(select(channels))}
    notes = [] if views else ["No box needs profiles."]
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for view in views:
            if not view.can_order:
                notes.append(f"{view.box_id}: left out; record its address and certificate first.")
                continue
            record = records[view.box_id]
            order = Order(
                **record.terms, gateway_id=view.gateway_id, label=view.box_id, emt_address=emt_address
            )
            is_known = view.administrator and view.state != LinkState.ADMINISTRATOR_CHANGED
            folder = f"{view.administrator if is_known else 'unknown'}/{view.gateway_id}/{view.box_id}"
            for name, text in write_profiles(order, record.box_certificate, emt).items():
                archive.writestr(f"{folder}/{name}", text)
            notes += [f"{view.box_id}: {remark}" for remark in remarks(order, emt)]
        archive.writestr("notes.txt", "".join(f"{note}\n" for note in notes))
    return data.getvalue()
