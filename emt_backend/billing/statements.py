"""Reads what a box's statements and its logbook need."""

from datetime import datetime
from pathlib import Path
from typing import Any

from sqlalchemy import Connection, Row, func, select, tuple_

from clscore.config import parse_config
from clscore.market.live.settings import PriceSettings
from clscore.market.tariff import TariffFile, Versions, next_quarter, switched, terms_at
from clscore.records.dating import FIRST_CREDIBLE, listed_within
from clscore.records.logbook import LogEntry, parse_entry
from clscore.records.verification import by_quarter_hour
from clscore.times import utc_now
from emt_backend.billing.records import pinned_keys
from emt_backend.billing.tables import signed_records
from emt_backend.prices.tables import auctioned_prices, market_in_use
from emt_backend.prices.tariffs import box_tariff
from steuerbox_web.billing.site import Market, SealView

_TABLE = signed_records.c
_BATCH = 500


def read_records(
    connection: Connection,
    box_id: str,
    series: str | None,
    span: tuple[datetime, datetime] | None,
    driver: str | None,
    after: tuple[str, int, int],
) -> list[Row[Any]]:
    """A batch of verified ones, by journal, number and id. Without a series, the flagged ones of all."""
    order = (_TABLE.journal, _TABLE.number, _TABLE.id)
    query = select(signed_records).where(_TABLE.box_id == box_id, tuple_(*order) > after)
    if series is None:
        query = query.where(_TABLE.problem.is_not(None))
    else:
        query = query.where(_TABLE.series == series, _TABLE.problem.is_(None))
    if span is not None:
        is_within = (_TABLE.at >= max(span[0], FIRST_CREDIBLE)) & (_TABLE.at < span[1])
        query = query.where(is_within | _TABLE.id.in_(_undated_within(connection, box_id, series, span)))
    if driver is not None:
        query = query.where(_TABLE.subject == driver)
    return list(connection.execute(query.order_by(*order).limit(_BATCH)))


def _undated_within(
    connection: Connection, box_id: str, series: str | None, span: tuple[datetime, datetime]
) -> list[int]:
    """Their ids. Worked out on reading, since records arrive in any order."""
    query = select(_TABLE.id, _TABLE.at).filter_by(box_id=box_id)
    if series is None:
        flagged = query.where(_TABLE.problem.is_not(None), _TABLE.at < FIRST_CREDIBLE)
        return [row.id for row in connection.execute(flagged) if span[0] <= row.at < span[1]]

    def times(journal: str, series: str) -> list[tuple[int, datetime]]:
        verified = query.filter_by(journal=journal, series=series, problem=None).order_by(_TABLE.number)
        return [(row.id, row.at) for row in connection.execute(verified)]

    journals = select(_TABLE.journal).filter_by(box_id=box_id, series=series, problem=None).distinct()
    return [
        row_id
        for journal in connection.scalars(journals.where(_TABLE.at < FIRST_CREDIBLE)).all()
        for row_id in listed_within(span, times(journal, series), [at for _, at in times(journal, "logbook")])
    ]


def verified_keys(connection: Connection, box_id: str) -> list[str]:
    """The pinned key, and those that were pinned when their records came."""
    query = select(_TABLE.key).filter_by(box_id=box_id, series="charge", problem=None).distinct()
    return list(connection.scalars(query))


def newest_rows(
    connection: Connection, box_id: str, series: str, most: int, before: int | None
) -> list[Row[Any]]:
    """By arrival. Of the logbook only verified ones."""
    query = (
        select(signed_records).filter_by(box_id=box_id, series=series).order_by(_TABLE.id.desc()).limit(most)
    )
    if series == "logbook":
        query = query.filter_by(problem=None)
    return list(connection.execute(query if before is None else query.where(_TABLE.id < before)))


def last_entry(connection: Connection, box_id: str, *kinds: str) -> LogEntry | None:
    """In the journal that began last, since a box's clock may be wrong."""
    logged = (_TABLE.box_id == box_id, _TABLE.series == "logbook", _TABLE.problem.is_(None))
    journal = (
        select(_TABLE.journal).where(*logged).group_by(_TABLE.journal).order_by(func.min(_TABLE.id).desc())
    )
    query = select(_TABLE.content).where(*logged, _TABLE.subject.in_(kinds))
    query = query.where(_TABLE.journal == connection.scalar(journal.limit(1)))
    content = connection.scalar(query.order_by(_TABLE.number.desc()).limit(1))
    return parse_entry(content.decode()) if content else None


def seal_of(connection: Connection, box_id: str) -> SealView:
    entry = last_entry(connection, box_id, "start", "seal-broken")
    said = entry.details if entry else {}
    return SealView(
        key=pinned_keys(connection, [box_id]).get(box_id),
        code_sha256=said.get("code"),
        parameters_sha256=said.get("parameters"),
        problem=said.get("cause"),
        problem_cause=entry.causes.get("cause") if entry else None,
    )


def billed_tariff(connection: Connection, box_id: str) -> Versions:
    """The one in the box's configuration, which its logbook tells, until the backend's takes over."""
    entry, assigned = last_entry(connection, box_id, "tariff"), box_tariff(connection, box_id)
    text = entry.details.get("own") if entry else None
    own = parse_config(text, Path("the box's own tariff"), TariffFile).tariff if text else ()
    if not assigned.tariff:
        return own
    first = assigned.assignments[0]
    takes_over_at = max(first.valid_from, next_quarter(first.made_at))
    return switched(own, assigned.tariff, takes_over_at) if terms_at(own, takes_over_at) else assigned.tariff


def market_between(connection: Connection, settings: PriceSettings, start: datetime, end: datetime) -> Market:
    market = market_in_use(connection, settings, utc_now())
    series = auctioned_prices(connection, market, start, end)
    return Market(by_quarter_hour(series, retail=market.kind == "retail"), market.kind == "generated")
