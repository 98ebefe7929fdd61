"""Samples the fleet into a buffer in the database, and empties that into InfluxDB, the oldest first."""

import asyncio
import contextlib
import logging
from datetime import UTC, datetime, timedelta

from sqlalchemy import select, update

from clscore.errors import Failure
from clscore.times import utc_now
from emt_backend.alerts.raising import AlertKind, clear_alert, raise_alert
from emt_backend.boxes.live import Live
from emt_backend.core.config import InfluxSettings
from emt_backend.core.fleet import Fleet, Work
from emt_backend.core.workers import take_turn, turns
from emt_backend.monitoring.influx.tables import Batch, enqueue, forget, has_waiting, oldest_batch, pack
from steuerbox_web.i18n import N_

log = logging.getLogger(__name__)

FAILING = AlertKind("influxdb", N_("The export to InfluxDB fails: %(cause)s"), patience=timedelta(minutes=10))

_SENDING = "influx-send"
_LONGEST_REQUEST = timedelta(minutes=1)
_TICKS_AFTER_FAILURE = 15


def register(fleet: Fleet) -> None:
    if (settings := fleet.config.influxdb) is None:
        fleet.jobs.append(lambda: _withdraw_alert(fleet))
        return
    sampled_step = 0

    async def sample_if_due() -> None:
        nonlocal sampled_step
        now = utc_now()
        if (step := int(now.timestamp()) // settings.interval_s) != sampled_step:
            sampled_step = step
            await sample(fleet, settings, now)

    fleet.every(fleet.timing.tick, sample_if_due)
    fleet.every(fleet.timing.tick, lambda: send_waiting(fleet, settings))


async def _withdraw_alert(fleet: Fleet) -> None:
    """The export may have been switched off while it failed."""
    with contextlib.suppress(Failure):
        await fleet.transact(clear_alert, FAILING)


async def sample(fleet: Fleet, settings: InfluxSettings, now: datetime) -> None:
    """Once in each interval, whichever workers call it."""
    # influxdb-client takes 30 MiB, so only those who export import it.
    from emt_backend.monitoring.influx.points import sample_lines

    at_s = int(now.timestamp()) // settings.interval_s * settings.interval_s
    next_at = datetime.fromtimestamp(at_s + settings.interval_s, UTC)
    if not await fleet.database.write(take_turn, "influx-sample", now, next_at):
        return
    live, prices = Live(now, fleet.timing.silence), fleet.config.prices
    parts = await fleet.database.read(lambda reader: pack(at_s, sample_lines(reader, live, prices, at_s)))
    if await fleet.database.write(enqueue, parts, settings.buffer_mib * 2**20):
        log.warning("influxdb.buffer_mib is reached; the oldest samples were dropped")


async def send_waiting(fleet: Fleet, settings: InfluxSettings) -> None:
    from emt_backend.monitoring.influx.client import PointsRefused, write_lines

    while await fleet.database.read(has_waiting):
        if (batch := await fleet.transact(_claim)) is None:
            return
        try:
            await asyncio.to_thread(write_lines, settings, batch.lines)
        except PointsRefused as refusal:
            await fleet.transact(_finish, batch, str(refusal))
            log.error("%s; these points are dropped", refusal)
        except Failure as failure:
            await fleet.transact(_pause, str(failure))
            return
        else:
            await fleet.transact(_finish, batch, None)


def _claim(work: Work) -> Batch | None:
    if not take_turn(work.connection, _SENDING, work.now, work.now + _LONGEST_REQUEST):
        return None
    if (batch := oldest_batch(work.connection)) is None:
        _pass_turn(work, work.now, failures=0)
    return batch


def _finish(work: Work, batch: Batch, problem: str | None) -> None:
    forget(work.connection, batch)
    _pass_turn(work, work.now, failures=0)
    if problem is None:
        clear_alert(work, FAILING)
    else:
        raise_alert(work, FAILING, cause=problem)


def _pause(work: Work, problem: str) -> None:
    if not work.connection.scalar(select(turns.c.failures).filter_by(name=_SENDING)):
        log.error("%s; the samples wait", problem)
    _pass_turn(work, work.now + _TICKS_AFTER_FAILURE * work.timing.tick, failures=1)
    raise_alert(work, FAILING, cause=problem)


def _pass_turn(work: Work, next_at: datetime, *, failures: int) -> None:
    work.connection.execute(update(turns).filter_by(name=_SENDING).values(next_at=next_at, failures=failures))
