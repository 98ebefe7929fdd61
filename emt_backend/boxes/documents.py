"""State that boxes should hold. It is sent when it changes, and to each box whose `Hello` shows another."""

import hashlib
from collections.abc import Mapping

from sqlalchemy import select

from clscore.messages import topics
from clscore.messages.base import Document
from clscore.messages.sync import Hello
from emt_backend.boxes.links import online_boxes
from emt_backend.boxes.tables import EVERY_BOX, documents
from emt_backend.core.fleet import Arrival, Fleet, Work
from emt_backend.core.schema import upsert
from emt_backend.core.workers import next_issue_time


def register(fleet: Fleet) -> None:
    fleet.on(topics.HELLO, Hello.decode, _send_missing)


def issue_documents(work: Work, topic: str, wanted: Mapping[str, Document]) -> list[str]:
    """Takes a document for each box id, or for EVERY_BOX; a box's own wins. Returns the keys that changed.

    `issued_at` is set here. Unchanged content is not issued again, since boxes pay for traffic.
    """
    issued_at = next_issue_time(work.connection, work.now)
    on_topic = select(documents.c.audience, documents.c.content_sha256).where(documents.c.topic == topic)
    held = {row.audience: row.content_sha256 for row in work.connection.execute(on_topic)}
    rows, payloads = [], {}
    for audience, document in wanted.items():
        digest = hashlib.sha256(document.model_dump_json(exclude={"issued_at"}).encode()).hexdigest()
        if digest != held.get(audience):
            payloads[audience] = document.model_copy(update={"issued_at": issued_at}).encode()
            content = {"issued_at": issued_at, "content_sha256": digest, "payload": payloads[audience]}
            rows.append({"audience": audience, "topic": topic, **content})
    upsert(work.connection, documents, rows)
    for box_id in online_boxes(work.connection, work.now):
        if payload := payloads.get(box_id if box_id in held or box_id in wanted else EVERY_BOX):
            work.send(box_id, topic, payload)
    return list(payloads)


def _send_missing(work: Work, arrivals: list[Arrival[Hello]]) -> None:
    hellos = {arrival.box_id: arrival.message for arrival in arrivals}
    by_audience = {audience: dict[str, tuple[object, bytes]]() for audience in (EVERY_BOX, *hellos)}
    for row in work.connection.execute(select(documents).where(documents.c.audience.in_(by_audience))):
        by_audience[row.audience][row.topic] = row.issued_at, row.payload
    for box_id, hello in hellos.items():
        for topic, (issued_at, payload) in (by_audience[EVERY_BOX] | by_audience[box_id]).items():
            if hello.documents.get(topic) != issued_at:
                work.send(box_id, topic, payload)
