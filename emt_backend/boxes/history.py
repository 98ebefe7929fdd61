"""Samples every box each minute. Each sample counts into steps of all lengths; the short ones go first."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Literal

from sqlalchemy import BigInteger, ColumnElement, Connection, case, delete, func, literal, select, true

from clscore.times import utc_now
from emt_backend.boxes.live import CAP_W, FLEET, Live
from emt_backend.boxes.tables import boxes, history
from emt_backend.core.fleet import Fleet
from emt_backend.core.schema import insert_into
from emt_backend.core.workers import take_turn
from emt_backend.dispatch.flexibility import planned_now

MINUTE_S, QUARTER_S, HOUR_S, DAY_S = 60, 900, 3600, 86_400
Resolution = Literal["minute", "quarter-hour", "hour", "day"]
RESOLUTIONS: dict[Resolution, int] = {
    "minute": MINUTE_S,
    "quarter-hour": QUARTER_S,
    "hour": HOUR_S,
    "day": DAY_S,
}
KEPT = {
    MINUTE_S: timedelta(hours=3),
    QUARTER_S: timedelta(days=3),
    HOUR_S: timedelta(days=31),
    DAY_S: timedelta(days=731),
}
_SUMMED = ("samples", "power_sum_w", "plan_samples", "plan_sum_w")
_MOST_STEPS_THINNED = 3


@dataclass(frozen=True)
class Step:
    start: datetime
    end: datetime
    power_w: float
    planned_w: float | None
    limit_w: float | None
    """The lowest grid limit of any of the boxes."""


def register(fleet: Fleet) -> None:
    sampled_s = 0

    async def sample_each_minute() -> None:
        nonlocal sampled_s
        now = utc_now()
        if (minute_s := _start_s(now, MINUTE_S)) == sampled_s:
            return
        sampled_s = minute_s
        if await fleet.database.write(take_turn, "history", now, _moment(minute_s + MINUTE_S)):
            samples = await fleet.database.read(take_samples, Live(now, fleet.timing.silence))
            await fleet.database.write(add_samples, now, samples)

    fleet.every(fleet.timing.tick, sample_each_minute)


def take_samples(connection: Connection, live: Live) -> list[dict[str, Any]]:
    plans = planned_now(connection, live.now, true())
    rows = connection.execute(select(boxes.c.id, live.power_w, CAP_W).select_from(FLEET).order_by(boxes.c.id))
    return [
        {"box_id": box_id, "power_sum_w": power_w, "limit_w": cap_w}
        | {"plan_samples": int(box_id in plans), "plan_sum_w": plans.get(box_id, 0)}
        for box_id, power_w, cap_w in rows.all()
        if power_w is not None
    ]


def add_samples(connection: Connection, now: datetime, samples: list[dict[str, Any]]) -> None:
    minute = {"step_s": MINUTE_S, "start_s": _start_s(now, MINUTE_S)}
    if samples:
        adding = insert_into(connection, history).values(samples=1, **minute)
        connection.execute(adding.on_conflict_do_nothing(), samples)
    for step_s in KEPT:
        if step_s != MINUTE_S:
            _count_into(connection, minute, step_s, _start_s(now, step_s))
        _thin(connection, step_s, now)


def _count_into(connection: Connection, minute: dict[str, int], step_s: int, start_s: int) -> None:
    copied = ["box_id", *_SUMMED, "limit_w"]
    source = select(literal(step_s), literal(start_s, BigInteger), *(history.c[name] for name in copied))
    source = source.where(*(history.c[name] == value for name, value in minute.items()))
    adding = insert_into(connection, history).from_select(["step_s", "start_s", *copied], source)
    old, new = history.c, adding.excluded
    changes: dict[str, Any] = {name: old[name] + new[name] for name in _SUMMED}
    changes["limit_w"] = case(
        (new.limit_w < old.limit_w, new.limit_w), else_=func.coalesce(old.limit_w, new.limit_w)
    )
    connection.execute(adding.on_conflict_do_update(index_elements=list(history.primary_key), set_=changes))


def _thin(connection: Connection, step_s: int, now: datetime) -> None:
    """A few steps at a time: a command must not wait for it, nor a clock that jumps cost all history."""
    of_step = history.c.step_s == step_s
    if (oldest_s := connection.scalar(select(func.min(history.c.start_s)).where(of_step))) is not None:
        before_s = min(_start_s(now - KEPT[step_s], step_s), oldest_s + _MOST_STEPS_THINNED * step_s)
        connection.execute(delete(history).where(of_step, history.c.start_s < before_s))


def box_history(
    connection: Connection, box_id: str, step_s: int, start: datetime, end: datetime
) -> list[Step]:
    # Naming each step makes the database look them up, where a range would read the whole fleet's.
    starts = range(_start_s(start, step_s), _start_s(end, step_s) + 1, step_s)
    return _steps(connection, step_s, history.c.start_s.in_(starts) & (history.c.box_id == box_id))


def summed_history(
    connection: Connection, chosen: ColumnElement[bool], step_s: int, start: datetime
) -> list[Step]:
    """`chosen` is a condition on `history.c.box_id`."""
    return _steps(connection, step_s, (history.c.start_s >= _start_s(start, step_s)) & chosen)


def forget_history(connection: Connection, box_id: str) -> None:
    for step_s in KEPT:
        of_step, start_s, starts = history.c.step_s == step_s, -1, []
        following = select(func.min(history.c.start_s)).where(of_step)
        while (start_s := connection.scalar(following.where(history.c.start_s > start_s)) or 0) > 0:
            starts.append(start_s)
        connection.execute(
            delete(history).where(of_step, history.c.start_s.in_(starts), history.c.box_id == box_id)
        )


def _steps(connection: Connection, step_s: int, chosen: ColumnElement[bool]) -> list[Step]:
    row = history.c
    power_w = func.sum(row.power_sum_w) / func.max(row.samples)
    planned_w = func.sum(row.plan_sum_w) / func.nullif(func.max(row.plan_samples), 0)
    query = select(row.start_s, power_w, planned_w, func.min(row.limit_w)).where(row.step_s == step_s, chosen)
    rows = connection.execute(query.group_by(row.start_s).order_by(row.start_s))
    return [
        Step(_moment(start_s), _moment(start_s + step_s), power, plan, limit)
        for start_s, power, plan, limit in rows
    ]


def _start_s(moment: datetime, step_s: int) -> int:
    return int(moment.timestamp()) // step_s * step_s


def _moment(seconds: int) -> datetime:
    return datetime.fromtimestamp(seconds, UTC)
