"""What features build on: transactions that send messages once committed, handlers, and jobs."""

import asyncio
import logging
import re
from collections.abc import Awaitable, Callable, Coroutine
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

from sqlalchemy import Connection

from clscore.errors import Failure
from clscore.messages.sync import HEARTBEAT_S
from clscore.mqtt import MqttConnection
from clscore.times import utc_now
from emt_backend.core.config import BackendConfig
from emt_backend.core.database import Database

log = logging.getLogger(__name__)

P = ParamSpec("P")
T = TypeVar("T")

_PUBLISHED_IN_ONE_GO = 200


@dataclass(frozen=True)
class Timing:
    tick: timedelta = timedelta(seconds=1)
    """How often timers and the price file are looked at."""
    answer: timedelta = timedelta(seconds=10)
    """How long a box has to answer a command or a `HelloRequest`."""
    longest_resend: timedelta = timedelta(minutes=5)
    silence: timedelta = timedelta(seconds=2 * HEARTBEAT_S + 30)
    """After this a box is offline, and a reading is stale."""


@dataclass
class Work:
    """One transaction, in a database thread. What it sends leaves after the commit, or not at all."""

    connection: Connection
    now: datetime
    timing: Timing
    outgoing: list[tuple[str, bytes]] = field(default_factory=list)

    def send(self, box_id: str, topic: str, payload: bytes) -> None:
        self.outgoing.append((f"{box_id}/{topic}", payload))


@dataclass(frozen=True)
class Arrival(Generic[T]):
    box_id: str
    topic: str
    message: T
    name: str = ""
    """What stood for `{name}` in the topic."""


Handler = Callable[[Work, list[Arrival[T]]], None]
"""Gets a batch from enrolled boxes, in order of arrival. It must take a repeated message without harm."""


@dataclass
class Route:
    pattern: re.Pattern[str]
    decode: Callable[[bytes], Any]
    handlers: list[Handler[Any]] = field(default_factory=list)


class Fleet:
    """Holds no state about boxes: that is in the database, for every worker to see."""

    def __init__(self, config: BackendConfig, database: Database, timing: Timing) -> None:
        self.config = config
        self.database = database
        self.timing = timing
        self.routes: dict[str, Route] = {}
        self.observers: list[Handler[Any]] = []
        """Get every valid message, before its handlers."""
        self.jobs: list[Callable[[], Coroutine[Any, Any, None]]] = []
        """Run as long as a worker does."""
        self.head_end_jobs: list[Callable[[], Coroutine[Any, Any, None]]] = []
        """Run as long as a head end does. In a cluster, what they give to `Work.send` is dropped."""
        self.broker: MqttConnection | None = None

    def on(self, topic: str, decode: Callable[[bytes], T], handler: Handler[T]) -> None:
        """`decode` raises MessageError. A `Confirmed` message is acknowledged after the commit."""
        pattern = re.compile(
            re.escape(topic).replace(r"\{name\}", "(?P<name>[A-Za-z0-9][A-Za-z0-9_-]{0,63})")
        )
        self.routes.setdefault(topic, Route(pattern, decode)).handlers.append(handler)

    def every(self, period: timedelta, job: Callable[[], Awaitable[None]]) -> None:
        """Runs the job at start and after each period, on every worker."""
        self.jobs.append(lambda: repeat(period, job))

    async def transact(
        self, change: Callable[Concatenate[Work, P], T], *args: P.args, **kwargs: P.kwargs
    ) -> T:
        def run(connection: Connection) -> tuple[Work, T]:
            work = Work(connection, utc_now(), self.timing)
            return work, change(work, *args, **kwargs)

        work, result = await self.database.write(run)
        for count, (topic, payload) in enumerate(work.outgoing, start=1):
            # Without a broker nothing is lost: the roll call after reconnecting finds what is missing.
            if self.broker is not None:
                self.broker.publish(topic, payload)
            if count % _PUBLISHED_IN_ONE_GO == 0:
                await asyncio.sleep(0)
        return result


async def repeat(period: timedelta, job: Callable[[], Awaitable[None]]) -> None:
    """A failure does not end it, and a lasting one is logged once."""
    last_problem = None
    while True:
        try:
            await job()
            last_problem = None
        except Exception as error:
            if str(error) != last_problem:
                log.error("%s", error, exc_info=not isinstance(error, Failure))
            last_problem = str(error)
        await asyncio.sleep(period.total_seconds())
