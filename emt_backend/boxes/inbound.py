"""Messages from boxes: checked, handled in batches of one transaction each, then acknowledged."""

import asyncio
import logging
from collections import defaultdict
from typing import Any

from clscore.messages import topics
from clscore.messages.base import Confirmed, MessageError
from clscore.messages.sync import Ack
from clscore.mqtt import Publication
from emt_backend.boxes.links import hold_boxes
from emt_backend.broker.nats_config import without_share
from emt_backend.core.database import DatabaseUnavailable
from emt_backend.core.fleet import Arrival, Fleet, Work

log = logging.getLogger(__name__)

LARGEST_BATCH = 250
"""A command may have to wait for one batch."""

_Routed = tuple[str, Arrival[Any]]


def log_dropped(box_id: str, topic: str, cause: object) -> None:
    # Quoted, so that a box cannot forge log lines.
    log.warning("dropped a message on %.200r: %.500r", f"{box_id}/{topic}", str(cause))


async def handle_publications(fleet: Fleet, queue: asyncio.Queue[Publication]) -> None:
    """A batch is whatever came during the last one, so batching adds no delay."""
    while True:
        batch = [await queue.get()]
        while len(batch) < LARGEST_BATCH and not queue.empty():
            batch.append(queue.get_nowait())
        if routed := await asyncio.to_thread(_decode_all, fleet, batch):
            await _store(fleet, routed)


def _decode_all(fleet: Fleet, batch: list[Publication]) -> list[_Routed]:
    routed = []
    for publication in batch:
        box_id, _, topic = without_share(publication.topic).partition("/")
        try:
            if publication.retained:
                raise MessageError("the broker retained it, so it may be of any age")
            routed.append(_decode(fleet, box_id, topic, publication.payload))
        except MessageError as error:
            log_dropped(box_id, topic, error)
    return routed


def _decode(fleet: Fleet, box_id: str, topic: str, payload: bytes) -> _Routed:
    for key, route in fleet.routes.items():
        if match := route.pattern.fullmatch(topic):
            return key, Arrival(box_id, topic, route.decode(payload), match.groupdict().get("name", ""))
    raise MessageError("the topic is unknown")


async def _store(fleet: Fleet, routed: list[_Routed]) -> None:
    while True:
        try:
            return await fleet.transact(_handle, fleet, routed)
        except DatabaseUnavailable as error:
            log.error("%s; messages from boxes are waiting", error)
            await asyncio.sleep(fleet.timing.tick.total_seconds())
        except Exception:
            if len(routed) == 1:
                log.exception("could not handle a message on %s/%s", routed[0][1].box_id, routed[0][1].topic)
                return
            break
    # One message that cannot be handled must not cost the others.
    middle = len(routed) // 2
    await _store(fleet, routed[:middle])
    await _store(fleet, routed[middle:])


def _handle(work: Work, fleet: Fleet, routed: list[_Routed]) -> None:
    enrolled = hold_boxes(work.connection, {arrival.box_id for _, arrival in routed})
    arrivals = []
    by_route = defaultdict(list)
    for key, arrival in routed:
        if arrival.box_id in enrolled:
            arrivals.append(arrival)
            by_route[key].append(arrival)
        else:
            log_dropped(arrival.box_id, arrival.topic, "the box is not enrolled")
    for observer in fleet.observers:
        observer(work, arrivals)
    for key, batch in by_route.items():
        for handler in fleet.routes[key].handlers:
            handler(work, batch)
    _acknowledge(work, arrivals)


def _acknowledge(work: Work, arrivals: list[Arrival[Any]]) -> None:
    stored = defaultdict(list)
    for arrival in arrivals:
        if isinstance(arrival.message, Confirmed):
            stored[arrival.box_id].append(arrival.message.message_id)
    for box_id, message_ids in stored.items():
        work.send(box_id, topics.ACK, Ack(message_ids=message_ids).encode())
