"""What surrounds a box on a virtual clock: the clock, a wallbox with its car, and a backend."""

import asyncio
import contextlib
import json
from collections import Counter
from collections.abc import Awaitable, Callable, Iterator
from datetime import datetime, timedelta, tzinfo
from decimal import Decimal
from typing import Any
from unittest.mock import patch

import numpy as np

from clscore.market.calendar import DAY, day_of, day_start
from clscore.messages import topics
from clscore.messages.base import Message
from clscore.messages.commands import TIME_TOPIC, BackendTime
from clscore.messages.prices import PAST_DAYS, Prices
from clscore.messages.sync import Ack
from clscore.mqtt import MqttError, Publication
from clslab.demo.prices import generated_day, last_published_day
from steuerbox.config.devices import VOLTS
from steuerbox.model.readings import ChargerReading
from steuerbox.model.setpoints import ChargerSetpoint

BOX_ID = "box-1"


class Clock:
    def __init__(self, start: datetime) -> None:
        self._start = start
        self.elapsed_s = 0.0

    def now(self, zone: tzinfo | None = None) -> datetime:
        return self._start + timedelta(seconds=self.elapsed_s)

    @contextlib.contextmanager
    def in_charge(self) -> Iterator[None]:
        """Of `utc_now`, of the monotonic clock, and so of asyncio's timers."""
        calendar = type("Calendar", (datetime,), {"now": staticmethod(self.now)})
        with (
            patch("clscore.times.datetime", calendar),
            patch("time.monotonic", lambda: 1000 + self.elapsed_s),
        ):
            yield


class Wallbox:
    """In place of the driver. Its car draws whatever it is offered."""

    def __init__(self) -> None:
        self.is_plugged = False
        self.meter_wh = 0.0
        self.on_change: Callable[[], None] = lambda: None
        self._setpoint = ChargerSetpoint(0, 6)

    async def run(self) -> None:
        pass

    def let_pass(self, seconds: float) -> None:
        self.meter_wh += self._drawn_a * 3 * VOLTS * seconds / 3600

    @property
    def _drawn_a(self) -> float:
        return self._setpoint.current_a * self.is_plugged

    def read(self) -> ChargerReading:
        return ChargerReading(
            online=True,
            plugged=self.is_plugged,
            accepted_a=self._setpoint.current_a,
            failsafe_a=self._setpoint.failsafe_a,
            power_w=self._drawn_a * 3 * VOLTS,
            currents_a=(self._drawn_a, self._drawn_a, self._drawn_a),
            meter_wh=Decimal(f"{self.meter_wh:.1f}"),
        )

    def allow(self, setpoint: ChargerSetpoint) -> None:
        if setpoint != self._setpoint:
            self._setpoint = setpoint
            self.on_change()


class Backend:
    """In place of the link and of its connection. It confirms everything, and counts both directions."""

    problem = None

    def __init__(self, clock: Clock) -> None:
        self.connected = False
        self.messages, self.bytes = Counter[str](), Counter[str]()
        self._clock = clock
        self._inbox: asyncio.Queue[Publication | None] = asyncio.Queue()

    async def run(self, converse: Callable[[Any], Awaitable[None]]) -> None:
        self.connected = True
        while True:
            with contextlib.suppress(MqttError):
                await converse(self)

    def end_channel(self) -> None:
        self._inbox.put_nowait(None)

    def send(self, topic: str, message: Message) -> None:
        self._count(topic, payload := message.encode())
        self._inbox.put_nowait(Publication(f"{BOX_ID}/{topic}", payload))

    async def receive(self) -> Publication:
        if (arrived := await self._inbox.get()) is None:
            raise MqttError("the channel's life is over")
        return arrived

    def publish(self, topic: str, payload: bytes) -> None:
        self._count(topic := topic.removeprefix(f"{BOX_ID}/"), payload)
        if topic == topics.HELLO:
            self.send(TIME_TOPIC, BackendTime(at=self._clock.now()))
        elif b'"message_id"' in payload:
            self.send(topics.ACK, Ack(message_ids=[json.loads(payload)["message_id"]]))

    def _count(self, topic: str, payload: bytes) -> None:
        self.messages[topic] += 1
        self.bytes[topic] += len(f"{BOX_ID}/{topic}") + len(payload)


def prices_at(now: datetime) -> Prices:
    """As long as the backend's: the past two weeks, today, and a week ahead with its band."""
    today = day_of(now)
    ahead = {day: generated_day(day).round(2) for day in (today + number * DAY for number in range(8))}
    past = np.concatenate([generated_day(today - age * DAY) for age in range(PAST_DAYS, 0, -1)])
    week = np.concatenate(list(ahead.values()))
    return Prices(
        issued_at=now,
        start=day_start(today),
        eur_per_mwh=week.tolist(),
        known=[day <= last_published_day(now) for day, slots in ahead.items() for _ in slots],
        low_eur_per_mwh=np.floor(week - 20).tolist(),
        high_eur_per_mwh=np.ceil(week + 20).tolist(),
        past_eur_per_mwh=past.round(2).tolist(),
    )
