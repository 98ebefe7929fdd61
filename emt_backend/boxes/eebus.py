"""Pairs the EEBUS devices of boxes, and keeps what the boxes report about them."""

from sqlalchemy import Connection, select

from clscore.messages.eebus import EEBUS_STATUS, PAIRINGS, EebusStatus, OrderedPairing, Pairing, Pairings
from emt_backend.access.audit import audit
from emt_backend.access.callers import Caller
from emt_backend.boxes.documents import issue_documents
from emt_backend.boxes.status import store_newest
from emt_backend.boxes.tables import documents, eebus_states
from emt_backend.core.fleet import Arrival, Fleet, Work
from emt_backend.core.workers import next_issue_time


class EebusView(EebusStatus):
    waiting: dict[str, OrderedPairing]
    """Pairings that the box has not yet confirmed."""


def register(fleet: Fleet) -> None:
    fleet.on(EEBUS_STATUS, EebusStatus.decode, _store_reports)


def read_eebus(connection: Connection, box_id: str) -> EebusView | None:
    """None if the box has never reported an EEBUS device."""
    payload = connection.scalar(select(eebus_states.c.payload).where(eebus_states.c.box_id == box_id))
    if payload is None:
        return None
    status = EebusStatus.decode(payload)
    orders = _orders(connection, box_id, status)
    waiting = {name: order for name, order in orders.items() if status.devices[name].ordered_at != order.at}
    return EebusView(**dict(status), waiting=waiting)


def order_pairing(
    work: Work, caller: Caller, box_id: str, status: EebusStatus, name: str, new: Pairing
) -> OrderedPairing:
    """A box that is offline gets it when it returns. Raises InputError."""
    status.check(name, new)
    # Taking the time first locks out another worker's order for the same box.
    order = OrderedPairing(at=next_issue_time(work.connection, work.now), ski=new.ski, address=new.address)
    orders = _orders(work.connection, box_id, status) | {name: order}
    issue_documents(work, PAIRINGS, {box_id: Pairings(issued_at=work.now, devices=orders)})
    action = "eebus.pair" if new.ski else "eebus.unpair"
    audit(
        work.connection, caller, action, box_id, device=name, **new.model_dump(mode="json", exclude_none=True)
    )
    return order


def _orders(connection: Connection, box_id: str, status: EebusStatus) -> dict[str, OrderedPairing]:
    is_held = (documents.c.audience == box_id) & (documents.c.topic == PAIRINGS)
    payload = connection.scalar(select(documents.c.payload).where(is_held))
    orders = Pairings.decode(payload).devices if payload else {}
    return {name: order for name, order in orders.items() if name in status.devices}


def _store_reports(work: Work, arrivals: list[Arrival[EebusStatus]]) -> None:
    store_newest(work, eebus_states, arrivals, lambda arrival: {"payload": arrival.message.encode()})
