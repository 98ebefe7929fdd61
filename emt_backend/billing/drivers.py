"""Each box's drivers. The box gets the whole list, signed, and answers in its logbook."""

from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta

from sqlalchemy import Connection, select

from clscore.messages.records import DRIVERS_TOPIC, SignedDrivers
from clscore.records.drivers import PURPOSE, Driver, DriverList
from clscore.records.signing import Signer, new_private_pem, pem_signer
from emt_backend.access.audit import audit
from emt_backend.access.callers import Caller
from emt_backend.billing.tables import backend_keys, driver_lists
from emt_backend.boxes.documents import issue_documents
from emt_backend.core.fleet import Work
from emt_backend.core.schema import insert_into, upsert
from emt_backend.core.workers import next_issue_time


def drivers_signer(connection: Connection) -> Signer:
    """Made on first use, and kept in the database so that every worker has it."""
    query = select(backend_keys.c.private_pem).filter_by(purpose=PURPOSE)
    if connection.scalar(query) is None:
        new = {"purpose": PURPOSE, "private_pem": new_private_pem().decode()}
        connection.execute(insert_into(connection, backend_keys).on_conflict_do_nothing(), [new])
    return pem_signer(connection.execute(query).scalar_one().encode(), "the backend's key")


def load_drivers(connection: Connection, box_id: str) -> DriverList:
    text = connection.scalar(select(driver_lists.c.content).filter_by(box_id=box_id))
    return DriverList.model_validate_json(text) if text else DriverList(box=box_id, revision=0, drivers=())


def change_drivers(
    work: Work,
    caller: Caller,
    box_id: str,
    action: str,
    driver_id: str,
    change: Callable[[Sequence[Driver]], Sequence[Driver]],
) -> None:
    # It also locks out other workers, and keeps rising when a box is removed and enrolled again.
    issued_at = next_issue_time(work.connection, work.now)
    revision = (issued_at - datetime.fromtimestamp(0, UTC)) // timedelta.resolution
    drivers = tuple(change(load_drivers(work.connection, box_id).drivers))
    text = DriverList(box=box_id, revision=revision, drivers=drivers).model_dump_json(exclude_none=True)
    upsert(work.connection, driver_lists, [{"box_id": box_id, "content": text}])
    audit(work.connection, caller, action, box_id, driver=driver_id)
    signer = drivers_signer(work.connection)
    signature, key = signer.sign_text(PURPOSE, text), signer.public.der.hex()
    signed = SignedDrivers(issued_at=issued_at, text=text, signature=signature, key=key)
    issue_documents(work, DRIVERS_TOPIC, {box_id: signed})
