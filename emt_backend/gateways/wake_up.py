"""Asks the gateway administrators: to open and renew HKS4 channels, and why another box is away."""

import asyncio
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta

from sqlalchemy import select, update

from clscore.gwa import GwaAnswer, GwaResult
from clscore.profiles.order import ChannelTerms, proxy_profile_name
from emt_backend.boxes.links import links
from emt_backend.boxes.tables import boxes
from emt_backend.core.database import DatabaseUnavailable
from emt_backend.core.fleet import Fleet, Work, repeat
from emt_backend.gateways.link_causes import is_away
from emt_backend.gateways.tables import channels, gateways
from emt_backend.headend.gwa import GwaAdapter, GwaError

log = logging.getLogger(__name__)

MOST_AT_ONCE = 32
"""For each administrator, so that a slow one does not hold up the others."""
RENEW_AT_SHARE = 0.9
"""Of a channel's lifetime. Of 48 hours this leaves nearly five for further tries."""


@dataclass(frozen=True)
class _Request:
    box_id: str
    gateway_id: str
    profile: str
    terms: ChannelTerms
    pause_s: float
    """Until the next request, if the box stays away."""


def register(fleet: Fleet) -> None:
    for name, settings in fleet.config.headend.administrators.items():
        fleet.jobs.append(_Asker(fleet, GwaAdapter(name, settings)).run)


class _Asker:
    def __init__(self, fleet: Fleet, adapter: GwaAdapter) -> None:
        self._fleet = fleet
        self._adapter = adapter
        self._under_way = 0
        self._last_problem: str | None = None

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:

            async def start_due() -> None:
                for request in await self._fleet.transact(self._claim, MOST_AT_ONCE - self._under_way):
                    self._under_way += 1
                    tasks.create_task(self._ask(request))

            await repeat(self._fleet.timing.tick, start_due)

    def _claim(self, work: Work, most: int) -> list[_Request]:
        """Of several workers one gets each box, and keeps it until its request must have timed out."""
        settings = self._adapter.settings
        may_ask = channels.c.ask_at <= work.now
        due = (
            select(channels, boxes.c.gateway_id, links.c.seen_at)
            .select_from(
                channels.join(boxes).join(gateways, gateways.c.id == boxes.c.gateway_id).outerjoin(links)
            )
            .where(gateways.c.administrator == self._adapter.name, may_ask)
            .where(is_away(work.now) | (channels.c.renew_at <= work.now))
        )
        rows = {
            row.box_id: row for row in work.connection.execute(due.order_by(channels.c.ask_at).limit(most))
        }
        if not rows:
            return []
        held_until = work.now + timedelta(seconds=settings.timeout_s) + work.timing.answer
        claim = update(channels).where(channels.c.box_id.in_(rows), may_ask).values(ask_at=held_until)
        requests = []
        for box_id in work.connection.scalars(claim.returning(channels.c.box_id)).all():
            row = rows[box_id]
            was_back = row.seen_at and row.answered_at and row.seen_at > row.answered_at
            pause_s = max(0 if was_back else 2 * row.pause_s, work.timing.answer.total_seconds())
            profile = row.proxy_profile or proxy_profile_name(row.gateway_id, box_id)
            terms = ChannelTerms.model_validate(row.terms)
            requests.append(
                _Request(box_id, row.gateway_id, profile, terms, min(pause_s, settings.longest_pause_s))
            )
        return requests

    async def _ask(self, request: _Request) -> None:
        try:
            await self._fleet.transact(self._note, request, await self._outcome(request))
        except DatabaseUnavailable as error:
            log.error("%s; the administrator will be asked again", error)
        finally:
            self._under_way -= 1

    async def _outcome(self, request: _Request) -> GwaAnswer | GwaError:
        ask = self._adapter.open_channel if request.terms.mode == "hks4" else self._adapter.look_up
        try:
            answer = await ask(request.gateway_id, request.profile)
        except GwaError as error:
            log.log(logging.DEBUG if str(error) == self._last_problem else logging.WARNING, "%s", error)
            self._last_problem = str(error)
            return error
        self._last_problem = None
        return answer

    def _note(self, work: Work, request: _Request, outcome: GwaAnswer | GwaError) -> None:
        result, detail = (
            (None, str(outcome)) if isinstance(outcome, GwaError) else (outcome.result, outcome.detail)
        )
        row: Mapping[str, object] = {
            "ask_at": work.now + timedelta(seconds=request.pause_s),
            "pause_s": request.pause_s,
            "answered_at": work.now,
            "result": result,
            "detail": "".join(filter(str.isprintable, detail)),
        }
        if request.terms.mode == "hks4" and result == GwaResult.OK:
            lifetime_s = min(request.terms.lifetime_s, self._fleet.config.headend.lifetime_s)
            row = {**row, "renew_at": work.now + timedelta(seconds=RENEW_AT_SHARE * lifetime_s)}
        # A change of administrator may have been recorded meanwhile; then this is the old one's word.
        still_ours = select(gateways).where(
            gateways.c.id == request.gateway_id, gateways.c.administrator == self._adapter.name
        )
        work.connection.execute(
            update(channels).where(channels.c.box_id == request.box_id, still_ours.exists()).values(row)
        )
