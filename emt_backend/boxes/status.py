"""Keeps the last status of each site and wallbox."""

from collections.abc import Callable
from datetime import timedelta
from typing import Any, TypeVar

from sqlalchemy import Table, bindparam, delete, select

from clscore.messages import topics
from clscore.messages.eebus import EebusStatus
from clscore.messages.flexibility import Flexibility
from clscore.messages.status import DEVICES, ChargerStatus, DeviceList, SiteStatus
from emt_backend.boxes.inbound import log_dropped
from emt_backend.boxes.tables import charger_states, device_lists, site_states
from emt_backend.core.fleet import Arrival, Fleet, Work
from emt_backend.core.schema import upsert

StatusT = TypeVar("StatusT", SiteStatus, ChargerStatus, DeviceList, EebusStatus, Flexibility)

_MOST_POWER_W = 1e8
_OVERTAKING = timedelta(seconds=60)
"""For this long a status keeps older ones out. Not for ever, since a box's clock can be set back."""


def register(fleet: Fleet) -> None:
    fleet.on(topics.SITE_STATUS, SiteStatus.decode, _store_sites)
    fleet.on(topics.CHARGER_STATUS, ChargerStatus.decode, _store_chargers)
    fleet.on(DEVICES, DeviceList.decode, _store_devices)


def _store_sites(work: Work, arrivals: list[Arrival[SiteStatus]]) -> None:
    def columns(arrival: Arrival[SiteStatus]) -> dict[str, Any]:
        site, grid = arrival.message, arrival.message.grid
        light = {"light": grid.state, "limit_w": grid.limit_w, "until": grid.until}
        return light | {
            "minimum_w": site.minimum_w,
            "chargers": site.chargers,
            "power_w": _credible(site.power_w),
            "controllable_w": _credible(site.controllable_w),
        }

    _forget_removed_chargers(work, store_newest(work, site_states, arrivals, columns))


def _store_chargers(work: Work, arrivals: list[Arrival[ChargerStatus]]) -> None:
    def columns(arrival: Arrival[ChargerStatus]) -> dict[str, Any]:
        status = arrival.message.model_dump(include=set(charger_states.c.keys()))
        return status | {"name": arrival.name, "power_w": _credible(arrival.message.power_w)}

    store_newest(work, charger_states, arrivals, columns)


def _store_devices(work: Work, arrivals: list[Arrival[DeviceList]]) -> None:
    store_newest(
        work, device_lists, arrivals, lambda arrival: arrival.message.model_dump(include={"devices"})
    )


def _credible(power_w: float | None) -> float | None:
    """One broken meter must not ruin the sums of the fleet."""
    return power_w if power_w is not None and abs(power_w) <= _MOST_POWER_W else None


def store_newest(
    work: Work,
    table: Table,
    arrivals: list[Arrival[StatusT]],
    columns: Callable[[Arrival[StatusT]], dict[str, Any]],
) -> list[Arrival[StatusT]]:
    recent = select(*table.primary_key, table.c.at).where(
        table.c.box_id.in_({arrival.box_id for arrival in arrivals}),
        table.c.received_at > work.now - _OVERTAKING,
    )
    held = work.connection.execute(recent).mappings()
    times = {(row["box_id"], row.get("name", "")): row["at"] for row in held}
    newest = {}
    for arrival in arrivals:
        key, at = (arrival.box_id, arrival.name), arrival.message.at
        if at < times.get(key, at):
            log_dropped(arrival.box_id, arrival.topic, "it is older than the last status")
        else:
            times[key], newest[key] = at, arrival
    rows = [
        {"box_id": arrival.box_id, "at": arrival.message.at, "received_at": work.now, **columns(arrival)}
        for arrival in newest.values()
    ]
    upsert(work.connection, table, rows)
    return list(newest.values())


def _forget_removed_chargers(work: Work, arrivals: list[Arrival[SiteStatus]]) -> None:
    listed = {arrival.box_id: arrival.message.chargers for arrival in arrivals}
    box_id, name = charger_states.c.box_id, charger_states.c.name
    held = work.connection.execute(select(box_id, name).where(box_id.in_(listed)))
    if removed := [row._asdict() for row in held if row.name not in listed[row.box_id]]:
        forget = delete(charger_states).where(box_id == bindparam("box_id"), name == bindparam("name"))
        work.connection.execute(forget, removed)
