"""Which boxes are online, and asking for a `Hello` whenever one may have missed something."""

from collections.abc import Iterable
from typing import Any

from sqlalchemy import select

from clscore.messages import topics
from clscore.messages.base import MessageError
from clscore.messages.status import SiteStatus
from clscore.messages.sync import Hello, HelloRequest
from emt_backend.boxes.links import claim_ungreeted, doubt_all, links
from emt_backend.boxes.tables import boxes
from emt_backend.core.fleet import Arrival, Fleet, Work
from emt_backend.core.schema import upsert


def register(fleet: Fleet) -> None:
    fleet.observers.append(_note_signs_of_life)
    fleet.on(topics.PRESENCE, _decode_presence, _question_wills)
    fleet.on(topics.SITE_STATUS, SiteStatus.decode, _ask_strangers)


def request_hello(work: Work, box_ids: Iterable[str]) -> None:
    payload = HelloRequest().encode()
    for box_id in box_ids:
        work.send(box_id, topics.HELLO_REQUEST, payload)


def _decode_presence(payload: bytes) -> bool:
    if payload not in (topics.ONLINE, topics.OFFLINE):
        raise MessageError("must be 1 or 0")
    return payload == topics.ONLINE


def _is_will(arrival: Arrival[Any]) -> bool:
    return arrival.topic == topics.PRESENCE and not arrival.message


def _note_signs_of_life(work: Work, arrivals: list[Arrival[Any]]) -> None:
    alive: dict[str, dict[str, Any]] = {}
    greeted: dict[str, dict[str, Any]] = {}
    gone: dict[str, dict[str, Any]] = {}
    for arrival in arrivals:
        box_id = arrival.box_id
        if _is_will(arrival):
            gone[box_id] = {"online_until": None, "greeted_at": None}
            alive.pop(box_id, None)
            greeted.pop(box_id, None)
            continue
        alive[box_id] = {"seen_at": work.now, "online_until": work.now + work.timing.silence}
        if isinstance(arrival.message, Hello):
            greeted[box_id] = {"greeted_at": work.now, "software": arrival.message.software}
    for changes in (gone, alive, greeted):
        upsert(work.connection, links, [{"box_id": box_id, **row} for box_id, row in changes.items()])


def _question_wills(work: Work, arrivals: list[Arrival[bool]]) -> None:
    # The will may be that of an old channel. A box that is there answers, and is online again.
    request_hello(work, {arrival.box_id for arrival in arrivals if _is_will(arrival)})


def _ask_strangers(work: Work, arrivals: list[Arrival[SiteStatus]]) -> None:
    box_ids = {arrival.box_id for arrival in arrivals}
    request_hello(work, claim_ungreeted(work.connection, box_ids, work.now, work.now - work.timing.answer))


def doubt_links(work: Work) -> None:
    """A broker that dies sends no wills."""
    doubt_all(work.connection, work.now + work.timing.answer)


def call_the_roll(work: Work) -> None:
    """While we were away, boxes may have come, gone, or missed what we sent."""
    doubt_links(work)
    request_hello(work, work.connection.scalars(select(boxes.c.id)))
