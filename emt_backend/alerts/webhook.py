"""Posts raised and cleared alerts to the configured address, until it has taken them."""

import asyncio
import hmac
from datetime import timedelta
from typing import Literal

import httpx
from pydantic import BaseModel
from sqlalchemy import select, true, update

from clscore.errors import Failure
from emt_backend.alerts.raising import IS_OPEN, Alert, list_alerts
from emt_backend.alerts.tables import alerts
from emt_backend.core.config import AlertSettings
from emt_backend.core.fleet import Fleet, Work
from emt_backend.core.workers import take_turn, turns

MOST_IN_ONE_POST = 500
_TIMEOUT = timedelta(seconds=10)
_LONGEST_PAUSE_TICKS = 300
_NEWS_FOR = timedelta(days=1)
_TURN = "webhook"
_IS_UNSENT = alerts.c.is_unsent == true()


class Notice(BaseModel):
    v: Literal[1] = 1
    text: str
    """For chat services, which show this field."""
    alerts: list[Alert]


def register(fleet: Fleet) -> None:
    if fleet.config.alerts.webhook is not None:
        fleet.every(fleet.timing.tick, lambda: _send_unsent(fleet))


async def _send_unsent(fleet: Fleet) -> None:
    if not await fleet.database.read(list_alerts, _IS_UNSENT, 1):
        return
    if batch := await fleet.transact(_claim):
        try:
            await _post(fleet.config.alerts, batch)
        except Failure:
            await fleet.transact(_pause)
            raise
        await fleet.transact(_mark_sent, batch)


def _claim(work: Work) -> list[Alert]:
    # The turn outlasts the POST, so that workers never overtake each other.
    if not take_turn(work.connection, _TURN, work.now, work.now + 2 * _TIMEOUT):
        return []
    is_stale = alerts.c.cleared_at < work.now - _NEWS_FOR
    work.connection.execute(update(alerts).where(_IS_UNSENT, is_stale).values(is_unsent=False))
    # Cleared ones first, or a receiver would take the end of an old alert for that of its successor.
    batch = list_alerts(work.connection, _IS_UNSENT & ~IS_OPEN, MOST_IN_ONE_POST)
    batch += list_alerts(work.connection, _IS_UNSENT & IS_OPEN, MOST_IN_ONE_POST - len(batch))
    if not batch:
        _mark_sent(work, [])
    return batch


async def _post(settings: AlertSettings, batch: list[Alert]) -> None:
    body = Notice(text=_summary(batch), alerts=batch).model_dump_json().encode()
    headers = {"Content-Type": "application/json"}
    if settings.webhook_secret:
        signature = hmac.new(settings.webhook_secret.encode(), body, "sha256").hexdigest()
        headers["X-Signature-256"] = f"sha256={signature}"
    try:
        async with (
            asyncio.timeout(_TIMEOUT.total_seconds()),
            httpx.AsyncClient(trust_env=False, timeout=None) as client,
            client.stream("POST", str(settings.webhook), content=body, headers=headers) as answer,
        ):
            cause = None if answer.is_success else f"it answers {answer.status_code}"
    except TimeoutError:
        cause = "it does not answer in time"
    except httpx.HTTPError as error:
        cause = str(error) or type(error).__name__
    if cause:  # without the address, which is often the secret
        raise Failure(f"alerts.webhook: {cause}; the alerts will be sent again")


def _summary(batch: list[Alert], most: int = 10) -> str:
    lines = [
        f"[{'cleared' if alert.cleared_at else alert.severity}] {alert.box_id or 'backend'}: {alert.text}"
        for alert in batch[:most]
    ]
    return "\n".join(lines + [f"and {len(batch) - most} more"] * (len(batch) > most))


def _pause(work: Work) -> None:
    failures = work.connection.execute(select(turns.c.failures).filter_by(name=_TURN)).scalar_one() + 1
    pause = min(2 ** min(failures, 20), _LONGEST_PAUSE_TICKS) * work.timing.tick
    work.connection.execute(
        update(turns).filter_by(name=_TURN).values(failures=failures, next_at=work.now + pause)
    )


def _mark_sent(work: Work, batch: list[Alert]) -> None:
    """One that was cleared during the POST is still to be sent."""
    was_open = alerts.c.id.in_([alert.id for alert in batch if alert.cleared_at is None])
    was_cleared = alerts.c.id.in_([alert.id for alert in batch if alert.cleared_at])
    work.connection.execute(update(alerts).where(was_open & IS_OPEN | was_cleared).values(is_unsent=False))
    work.connection.execute(update(turns).filter_by(name=_TURN).values(failures=0, next_at=work.now))
