"""One sample of the whole fleet, in line protocol.

Every field is a float: InfluxDB refuses a second type in one field, and VictoriaMetrics turns text into 0.
"""

from collections import defaultdict
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from influxdb_client.client.write.point import Point
from sqlalchemy import Connection, case, select, true

from clscore.market.live.settings import PriceSettings
from clscore.messages.commands import Light
from clscore.times import QUARTER_HOUR, quarter_start
from emt_backend.alerts.raising import IS_OPEN, count_alerts
from emt_backend.boxes.live import CAP_W, FLEET, Live
from emt_backend.boxes.tables import GroupKind, boxes, memberships, site_states
from emt_backend.dispatch.flexibility import planned_now, sum_plans
from emt_backend.monitoring.influx.client import SECONDS
from emt_backend.prices.tables import auctioned_prices, market_in_use

_LIGHTS = {Light.GREEN.value: 0, Light.YELLOW.value: 1, Light.RED.value: 2}
_TAGS = {GroupKind.GRID_AREA: "grid_area", GroupKind.FEEDER: "feeder"}

Fields = Mapping[str, Any]


def sample_lines(connection: Connection, live: Live, prices: PriceSettings, at_s: int) -> list[str]:
    of_boxes = _of_boxes(connection, live)
    places: dict[str, dict[str, str]] = defaultdict(dict)
    for box_id, group, kind in connection.execute(select(memberships).where(memberships.c.kind.in_(_TAGS))):
        places[box_id][_TAGS[kind]] = group
    market = market_in_use(connection, prices, live.now)
    start = quarter_start(live.now)
    (price,) = auctioned_prices(connection, market, start, start + QUARTER_HOUR).quarter_hours(start, 1)
    points = [
        ("fleet", {}, _of_fleet(connection, live.now, list(of_boxes.values()))),
        ("price", {"zone": market.zone, "kind": market.kind}, {"eur_per_mwh": price}),
        *(("box", {"box": box_id, **places[box_id]}, fields) for box_id, fields in of_boxes.items()),
    ]
    return [line for point in points if (line := _line(*point, at_s))]


def _of_boxes(connection: Connection, live: Live) -> dict[str, Fields]:
    plans = planned_now(connection, live.now, true())
    query = select(
        boxes.c.id,
        live.is_online.label("online"),
        live.power_w.label("power_w"),
        live.charging_w.label("charging_w"),
        case((live.is_online, CAP_W)).label("limit_w"),
        case((live.is_online, case(_LIGHTS, value=site_states.c.light))).label("light"),
    )
    rows = connection.execute(query.select_from(FLEET)).mappings().all()
    return {
        row["id"]: {str(key): row[key] for key in row if key != "id"} | {"planned_w": plans.get(row["id"])}
        for row in rows
    }


def _of_fleet(connection: Connection, now: datetime, of_boxes: list[Fields]) -> Fields:
    def total(field: str) -> float | None:
        known = [each[field] for each in of_boxes if each[field] is not None]
        return sum(known) if known else None

    (plan,) = sum_plans(connection, now, 1, true())
    return {
        "boxes": len(of_boxes),
        "online": total("online") or 0,
        "limited": sum(bool(each["light"]) for each in of_boxes),
        "alerts": sum(count_alerts(connection, IS_OPEN).values()),
        "power_w": total("power_w"),
        "charging_w": total("charging_w"),
    } | ({"planned_w": plan.planned_w, "up_w": plan.up_w, "down_w": plan.down_w} if plan.boxes else {})


def _line(measurement: str, tags: Mapping[str, str], fields: Fields, at_s: int) -> str:
    """Unknown values, None or NaN, are left out; so the line may be empty."""
    floats = {name: float(value) for name, value in fields.items() if value is not None}
    point = {"measurement": measurement, "tags": tags, "fields": floats, "time": at_s}
    line: str = Point.from_dict(point, write_precision=SECONDS).to_line_protocol()
    return line
