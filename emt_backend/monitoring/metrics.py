"""The metrics of one process. None has a series for each box, so their number does not grow."""

import asyncio
import contextlib
from collections import Counter as Tally
from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Info, ProcessCollector, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector
from sqlalchemy import Connection, func, select, true

from clscore import __version__
from clscore.channel.tls import describe
from clscore.messages.commands import Outcome
from clscore.times import utc_now
from emt_backend.alerts.raising import IS_OPEN, count_alerts
from emt_backend.boxes.live import FLEET, Live
from emt_backend.commands.tables import deliveries
from emt_backend.core.database import DatabaseUnavailable
from emt_backend.core.fleet import Arrival, Work
from emt_backend.headend.server import HeadEnd
from emt_backend.monitoring.influx.tables import waiting_bytes
from emt_backend.monitoring.probes import PATIENCE_S, Parts, check_readiness


class Metrics(Collector):
    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._gauges: list[Metric] = []
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)
        build = Info("emt_build", "The release, and the role of this process.", registry=self._registry)
        build.info({"version": __version__, "role": parts.role})
        if parts.worker is not None:
            self._messages = Counter(
                "emt_messages", "Valid messages from boxes.", ["topic"], registry=self._registry
            )
            parts.worker.observers.append(self._count)

    def _count(self, _work: Work, arrivals: list[Arrival[Any]]) -> None:
        # Only the first level, since boxes choose the names below it.
        for topic, count in Tally(each.topic.partition("/")[0] for each in arrivals).items():
            self._messages.labels(topic).inc(count)

    def collect(self) -> list[Metric]:
        return self._gauges

    async def render(self) -> bytes:
        parts = self._parts
        checks = await check_readiness(parts)
        gauges = [_labelled("emt_ready", "Whether a check of /ready passes.", "check", checks)]
        if parts.head_end is not None:
            gauges += _of_head_end(parts.head_end)
        if (fleet := parts.worker) is not None and checks["database"]:
            with contextlib.suppress(DatabaseUnavailable, TimeoutError):
                async with asyncio.timeout(PATIENCE_S):
                    gauges += await fleet.database.read(_of_fleet, Live(utc_now(), fleet.timing.silence))
        self._gauges = gauges
        return generate_latest(self._registry)


def _of_head_end(head_end: HeadEnd) -> Iterator[Metric]:
    yield GaugeMetricFamily("emt_channels", "Connections from gateways.", head_end.channel_count)
    yield GaugeMetricFamily("emt_channels_logged_in", "Those whose box has logged in.", len(head_end.box_ids))
    yield GaugeMetricFamily(
        "emt_certificate_expiry_timestamp_seconds",
        "When the EMT's TLS certificate ends.",
        describe(head_end.trust.loaded.offers[0].certificate).not_after.timestamp(),
    )


def _of_fleet(connection: Connection, live: Live) -> list[Metric]:
    counts = func.count(), func.count().filter(live.is_online), func.count().filter(live.is_limited)
    query = select(*counts, func.sum(live.power_w)).select_from(FLEET)
    enrolled, online, limited, power_w = connection.execute(query).one()
    by_receipt = select(deliveries.c.outcome, func.count()).where(deliveries.c.is_open == true())
    receipts = dict.fromkeys([Outcome.PENDING, Outcome.RECEIVED, Outcome.APPLIED, Outcome.FAILED], 0)
    receipts.update(dict(connection.execute(by_receipt.group_by(deliveries.c.outcome)).all()))
    return [
        GaugeMetricFamily("emt_boxes", "Enrolled boxes.", enrolled),
        GaugeMetricFamily("emt_boxes_online", "Boxes that are online.", online),
        GaugeMetricFamily("emt_boxes_limited", "Online boxes that report yellow or red.", limited),
        GaugeMetricFamily("emt_power_watts", "Of the online boxes; import is positive.", power_w),
        _labelled("emt_deliveries", "Commands in force or to come, for each box.", "receipt", receipts),
        _labelled("emt_alerts", "Open alerts.", "kind", count_alerts(connection, IS_OPEN)),
        GaugeMetricFamily("emt_influxdb_waiting_bytes", "The export's buffer.", waiting_bytes(connection)),
    ]


def _labelled(name: str, meaning: str, label: str, values: Mapping[Any, float]) -> Metric:
    family = GaugeMetricFamily(name, meaning, labels=[label])
    for key, value in values.items():
        family.add_metric([str(key)], value)
    return family
