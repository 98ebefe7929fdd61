"""What box and backend say to each other over a connection."""

import asyncio
import contextlib
import logging
import time
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from clscore.messages import topics
from clscore.messages.base import Message, MessageError
from clscore.messages.sync import HEARTBEAT_S, Ack, Hello, HelloRequest
from clscore.mqtt import MqttConnection, Publication
from steuerbox.store.database import StoreError
from steuerbox.store.documents import Documents, DocumentT
from steuerbox.store.outbox import Outbox

log = logging.getLogger(__name__)

_WINDOW = 50
_REPEAT_AFTER_S = 15.0


Handler = Callable[[Publication], None]
"""It raises MessageError to have its message logged and dropped."""


class Report(NamedTuple):
    """Live state. It goes out when `change_key` changes, and as a heartbeat."""

    topic: str
    change_key: object
    message: Callable[[], Message]
    in_heartbeat: bool = True
    """False for a long one: it is repeated once, after the next connect, and when the backend asks."""


class Conversation:
    def __init__(
        self,
        box_id: str,
        outbox: Outbox,
        handlers: Mapping[str, Handler],
        hello: Callable[[], Hello],
        reports: Callable[[], Iterable[Report]],
    ) -> None:
        self._prefix = f"{box_id}/"
        self._outbox = outbox
        self._hello = hello
        self._reports = reports
        self._handlers: dict[str, Handler] = {
            **handlers,
            topics.ACK: self._on_ack,
            topics.HELLO_REQUEST: self._on_hello_request,
        }
        self._connection: MqttConnection | None = None
        self._reported: dict[str, object] = {}
        self._repeated: dict[str, object] = {}
        self._acknowledged: set[str] = set()
        self._heartbeat_due_s = 0.0

    async def converse(self, connection: MqttConnection) -> None:
        self._connection = connection
        self._publish(topics.PRESENCE, topics.ONLINE)
        self._greet()
        sender = asyncio.create_task(self._send_outbox())
        try:
            while True:
                self._dispatch(await connection.receive())
        finally:
            self._connection = None
            sender.cancel()

    def report(self, after_connect: bool = False) -> None:
        if self._connection is None:
            return
        if is_heartbeat := time.monotonic() >= self._heartbeat_due_s:
            self._heartbeat_due_s = time.monotonic() + HEARTBEAT_S - 2
        for topic, change_key, message, in_heartbeat in self._reports():
            is_new = topic not in self._reported or self._reported[topic] != change_key
            if (
                is_new
                or (is_heartbeat and in_heartbeat)
                or self._is_repeat_due(topic, change_key, in_heartbeat, after_connect)
            ):
                self._reported[topic] = change_key
                self._publish(topic, message().encode())

    def _is_repeat_due(self, topic: str, change_key: object, is_short: bool, after_connect: bool) -> bool:
        if not after_connect or (not is_short and self._repeated.get(topic) == change_key):
            return False
        self._repeated[topic] = change_key
        return True

    def _publish(self, topic: str, payload: bytes) -> None:
        if self._connection is not None:
            self._connection.publish(self._prefix + topic, payload)

    def _greet(self) -> None:
        self._publish(topics.HELLO, self._hello().encode())
        self.report(after_connect=True)

    def _on_ack(self, arrived: Publication) -> None:
        self._acknowledged.update(Ack.decode(arrived.payload).message_ids)
        self._remove_acknowledged()

    def _remove_acknowledged(self) -> None:
        """While the card is full they stay in the outbox, but are not paid for again and again."""
        with contextlib.suppress(StoreError):
            if self._acknowledged:
                self._outbox.confirm(self._acknowledged)
                self._acknowledged = set()

    def _on_hello_request(self, arrived: Publication) -> None:
        HelloRequest.decode(arrived.payload)
        self._reported.clear()
        self._greet()

    def _dispatch(self, arrived: Publication) -> None:
        topic = arrived.topic.removeprefix(self._prefix)
        try:
            if topic not in self._handlers:
                raise MessageError("this release does not know the topic")
            self._handlers[topic](arrived)
        except (MessageError, StoreError) as error:
            log.warning("dropped a message on %.100r: %s", topic, error)
        except Exception:
            # One message must not take the link, and with it the grid's commands, down.
            log.exception("failed on a message on %.100r", topic)

    async def _send_outbox(self) -> None:
        sent_at_s: dict[str, float] = {}
        while True:
            self._remove_acknowledged()
            self._outbox.changed.clear()
            try:
                sent_at_s = self._send_window(sent_at_s)
            except StoreError as error:
                log.warning("cannot send the outbox: %s", error)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_REPEAT_AFTER_S):
                    await self._outbox.changed.wait()

    def _send_window(self, sent_at_s: dict[str, float]) -> dict[str, float]:
        now_s = time.monotonic()
        overdue = {message_id for message_id, at_s in sent_at_s.items() if now_s - at_s >= _REPEAT_AFTER_S}
        if len(overdue) == _WINDOW:
            self._outbox.postpone(sent_at_s)
        in_flight = {}
        for message_id, topic, payload in self._outbox.oldest(_WINDOW):
            is_due = message_id not in sent_at_s or message_id in overdue
            if is_due and message_id not in self._acknowledged:
                self._publish(topic, payload)
            in_flight[message_id] = now_s if is_due else sent_at_s[message_id]
        return in_flight


def document_handler(
    documents: Documents,
    on_change: Callable[[], None],
    topic: str,
    kind: type[DocumentT],
    use: Callable[[DocumentT], None] = lambda document: None,
) -> Handler:
    """Calls `use` with the stored document now, if there is one, and then with each newer one."""

    def take(arrived: Publication) -> None:
        document = kind.decode(arrived.payload)
        if documents.replace(topic, document):
            use(document)
            on_change()

    if (stored := documents.load(topic, kind)) is not None:
        use(stored)
    return take
