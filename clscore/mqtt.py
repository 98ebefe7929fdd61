"""One MQTT 3.1.1 connection: paho-mqtt, driven by the asyncio loop. Reconnecting is the caller's job."""

import asyncio
import contextlib
import socket
from collections.abc import AsyncIterator, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from clscore.address import Address
from clscore.errors import Failure

ANSWER_TIMEOUT_S = 20.0
_MOST_UNREAD = 1000
_READ_BYTES = 2**15


class MqttError(Failure):
    """The connection was refused or has ended."""


@dataclass(frozen=True)
class Publication:
    topic: str
    payload: bytes
    retained: bool = False


class _ReadingAhead(Client):
    """Holds every use of paho's private names. It has no public way to these, so its version is bounded."""

    _ahead = memoryview(b"")

    @property
    def has_read_ahead(self) -> bool:
        return bool(self._ahead)

    @property
    def announced_bytes(self) -> int:
        """The length that the header of the packet being read gives."""
        return self._in_packet["remaining_length"]

    def _sock_recv(self, bufsize: int) -> bytes:
        # paho makes three system calls for a packet, and each hands the interpreter to another thread.
        ahead = self._ahead or memoryview(super()._sock_recv(_READ_BYTES))
        self._ahead = ahead[bufsize:]
        return bytes(ahead[:bufsize])


class MqttConnection:
    def __init__(self, client: _ReadingAhead, most_packet_bytes: int | None = None) -> None:
        self._client = client
        self._most_packet_bytes = most_packet_bytes
        self._loop = asyncio.get_running_loop()
        self._inbox: asyncio.Queue[Publication | None] = asyncio.Queue()
        self._answer: asyncio.Future[list[ReasonCode]] = self._loop.create_future()
        self._ended: str | None = None
        self._descriptor = -1
        self._paused = False

    async def subscribe(self, filters: Iterable[str], qos: int = 0) -> None:
        self._raise_if_ended()
        self._answer = self._loop.create_future()
        self._client.subscribe([(topic_filter, qos) for topic_filter in filters])
        await self._await_answer("subscription")

    def unsubscribe(self, filters: Iterable[str]) -> None:
        if (listed := list(filters)) and self._ended is None:
            self._client.unsubscribe(listed)

    def publish(self, topic: str, payload: bytes, *, qos: int = 0, retain: bool = False) -> None:
        """Queues and returns. Only an answer from the other end shows that a message arrived."""
        if self._ended is None:
            self._client.publish(topic, payload, qos, retain)

    async def receive(self) -> Publication:
        """Raises MqttError once the connection has ended and everything received has been handed out."""
        if self._inbox.empty():
            self._raise_if_ended()
            if self._paused:
                self._paused = False
                self._loop.add_reader(self._descriptor, self._read)
        publication = await self._inbox.get()
        if publication is None:
            raise MqttError(self._ended)
        return publication

    def _raise_if_ended(self) -> None:
        if self._ended is not None:
            raise MqttError(self._ended)

    async def _await_answer(self, request: str) -> None:
        try:
            async with asyncio.timeout(ANSWER_TIMEOUT_S):
                codes = await self._answer
        except TimeoutError:
            raise MqttError(f"no answer to the MQTT {request} within {ANSWER_TIMEOUT_S:g} s") from None
        for code in codes:
            if code.is_failure:
                raise MqttError(f"the MQTT {request} was refused: {code}")
        if not codes:
            self._raise_if_ended()

    def _attach(self) -> None:
        """Takes over the client's open socket."""
        client, loop = self._client, self._loop
        sock = client.socket()
        if sock is None:
            raise MqttError("the MQTT connection closed at once")
        self._descriptor = descriptor = sock.fileno()
        if isinstance(sock, socket.socket) and sock.family != socket.AF_UNIX:
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.on_connect = lambda _client, _data, _flags, code, _properties: self._answered([code])
        client.on_subscribe = lambda _client, _data, _id, codes, _properties: self._answered(codes)
        client.on_message = self._on_message
        client.on_disconnect = lambda *_: self._end("the MQTT connection was closed")
        client.on_socket_close = lambda *_: self._detach()
        client.on_socket_register_write = lambda *_: loop.add_writer(descriptor, client.loop_write)
        client.on_socket_unregister_write = lambda *_: self._stop_writing()
        loop.add_reader(descriptor, self._read)
        if client.want_write():
            loop.add_writer(descriptor, client.loop_write)

    def _stop_writing(self) -> None:
        if self._descriptor >= 0:
            self._loop.remove_writer(self._descriptor)

    def _detach(self) -> None:
        if self._descriptor >= 0:
            self._loop.remove_reader(self._descriptor)
            self._stop_writing()
        self._descriptor, self._paused = -1, False

    def _read(self) -> None:
        self._read_packet()
        while self._client.has_read_ahead and self._ended is None and self._descriptor >= 0:
            self._read_packet()

    def _read_packet(self) -> None:
        try:
            self._client.loop_read()
        except Exception as error:  # paho raises all sorts on a malformed packet
            self._end(f"the MQTT peer sent a malformed packet ({error!r})")
        # paho has no limit of its own, and would collect up to 256 MiB.
        size = self._client.announced_bytes
        if self._most_packet_bytes is not None and size > self._most_packet_bytes:
            self._end(f"the MQTT peer began a packet of {size} bytes; the limit is {self._most_packet_bytes}")

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        self._inbox.put_nowait(Publication(message.topic, bytes(message.payload), message.retain))
        if self._inbox.qsize() >= _MOST_UNREAD:
            self._paused = True
            self._loop.remove_reader(self._descriptor)

    def _answered(self, codes: list[ReasonCode]) -> None:
        if not self._answer.done():
            self._answer.set_result(codes)

    def _end(self, cause: str) -> None:
        if self._ended is None:
            self._ended = cause
            self._detach()
            self._answered([])
            self._inbox.put_nowait(None)

    async def _keep_alive(self) -> None:
        while self._ended is None:
            await asyncio.sleep(min(5.0, self._client.keepalive / 4))
            self._client.loop_misc()


@contextlib.asynccontextmanager
async def connect_mqtt(
    broker: Address | Path,
    client_id: str,
    *,
    username: str | None = None,
    password: str | None = None,
    will: Publication | None = None,
    keepalive_s: int = 60,
    most_packet_bytes: int | None = None,
) -> AsyncIterator[MqttConnection]:
    """A clean session over TCP or a Unix socket. It ends without DISCONNECT, so the will is always sent."""
    client = _ReadingAhead(
        CallbackAPIVersion.VERSION2,
        client_id,
        transport="unix" if isinstance(broker, Path) else "tcp",
        reconnect_on_failure=False,
    )
    if username is not None:
        client.username_pw_set(username, password)
    if will is not None:
        client.will_set(will.topic, will.payload, retain=will.retained)
    host, port = (str(broker), 1) if isinstance(broker, Path) else (broker.host, broker.port)
    try:
        await asyncio.to_thread(client.connect, host, port, keepalive_s)
    except OSError as error:
        raise MqttError(f"cannot reach the broker at {broker}: {error.strerror or error}") from None
    connection = MqttConnection(client, most_packet_bytes)
    connection._attach()
    keeper = asyncio.create_task(connection._keep_alive())
    try:
        await connection._await_answer("login")
        yield connection
    finally:
        keeper.cancel()
        connection._end("the MQTT connection was closed")
        if (sock := client.socket()) is not None:
            sock.close()
