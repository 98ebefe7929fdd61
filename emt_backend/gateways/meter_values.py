"""Takes meter values only under the customer's newest decision, and deletes them when it is a revocation."""

from pydantic import BaseModel
from sqlalchemy import Connection, delete, select

from clscore.messages.gateway_meter import GATEWAY_METER, Consent, MeterShare, MeterValue
from emt_backend.core.fleet import Arrival, Fleet, Work
from emt_backend.core.schema import upsert
from emt_backend.gateways.tables import meter_consents, meter_values

_MOST_DECISIONS = 20


class SharedMeter(BaseModel):
    """Each list has the newest first."""

    decisions: list[Consent]
    values: list[MeterValue]


def register(fleet: Fleet) -> None:
    fleet.on(GATEWAY_METER, MeterShare.decode, _take)


def shared_meter(connection: Connection, box_id: str, limit: int) -> SharedMeter:
    decisions = select(meter_consents).where(meter_consents.c.box_id == box_id)
    decisions = decisions.order_by(meter_consents.c.position.desc()).limit(_MOST_DECISIONS)
    values = select(meter_values).where(meter_values.c.box_id == box_id)
    values = values.order_by(meter_values.c.at.desc()).limit(limit)
    return SharedMeter(
        decisions=[Consent.model_validate(dict(row)) for row in connection.execute(decisions).mappings()],
        values=[MeterValue.model_validate(dict(row)) for row in connection.execute(values).mappings()],
    )


def _take(work: Work, arrivals: list[Arrival[MeterShare]]) -> None:
    connection = work.connection
    told = {(each.box_id, each.message.consent.id): each.message.consent for each in arrivals}
    upsert(connection, meter_consents, [{"box_id": key[0], **dict(each)} for key, each in told.items()])
    known = select(meter_consents).where(meter_consents.c.box_id.in_({each.box_id for each in arrivals}))
    newest, revoked_at = {}, {}
    for row in connection.execute(known.order_by(meter_consents.c.position)):
        newest[row.box_id] = row
        if not row.is_given:
            revoked_at[row.box_id] = row.position
    for (box_id, _), consent in told.items():
        if not consent.is_given:
            earlier = meter_values.c.consent_position < revoked_at[box_id]
            connection.execute(delete(meter_values).where(meter_values.c.box_id == box_id, earlier))
    rows = {}
    for arrival in arrivals:
        value, last = arrival.message.value, newest[arrival.box_id]
        if value is not None and last.is_given and last.id == arrival.message.consent.id:
            key = {"box_id": arrival.box_id, "at": value.at, "consent_position": last.position}
            rows[arrival.box_id, value.at] = value.model_dump(mode="json") | key
    upsert(connection, meter_values, list(rows.values()))
