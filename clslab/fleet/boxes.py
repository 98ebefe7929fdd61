"""Boxes light enough to run ten thousand in a process. Each is its own gateway, and speaks real TLS and MQTT.

They keep what a box keeps for the backend: commands with signed receipts, and an outbox.
"""

import asyncio
import contextlib
import json
import random
import time
from collections import Counter
from collections.abc import AsyncIterator, Callable, Sequence
from dataclasses import dataclass, field
from typing import cast

from clscore.address import Address
from clscore.backoff import Backoff
from clscore.channel.errors import TlsError
from clscore.channel.tls import TlsContext
from clscore.messages import topics
from clscore.messages.base import Confirmed
from clscore.messages.commands import Light, Outcome, Receipt
from clscore.messages.records import RECORD_TOPIC, RecordReport
from clscore.messages.status import GridStatus, SiteStatus
from clscore.messages.sync import HEARTBEAT_S, Hello
from clscore.records import logbook
from clscore.records import signing as receipts
from clscore.records.signing import new_private_pem, pem_signer
from clscore.times import utc_now

_CONNECT, _CONNACK, _PUBLISH, _SUBSCRIBE, _SUBACK, _PINGRESP = 0x10, 0x20, 0x30, 0x82, 0x90, 0xD0
_PINGREQ = b"\xc0\x00"
_CONNECT_HEAD = b"\x00\x04MQTT\x04\xc6" + (2 * HEARTBEAT_S).to_bytes(2)
_LONGEST_WAIT_S = 20.0
_MOST_DIALLING = 500
"""One process does the sums of all gateways. With more handshakes at once, it would make them time out."""
_JOURNAL = "light"


@dataclass
class Surroundings:
    head_ends: Sequence[Address]
    """Each attempt takes one at random from those that listen, as behind a load balancer."""
    repeat_after_s: float = 15.0
    happened: Counter[str] = field(default_factory=Counter)
    dialling: asyncio.Semaphore = field(default_factory=lambda: asyncio.Semaphore(_MOST_DIALLING))


class LightBox:
    def __init__(self, box_id: str, secret: str, gateway: TlsContext, around: Surroundings) -> None:
        self.id, self.secret, self.gateway, self.around = box_id, secret, gateway, around
        self.commands: dict[str, float] = {}
        """When each first arrived, by the monotonic clock."""
        self.outbox: dict[str, tuple[bytes, float]] = {}
        self.records = 0
        self.channel: _Channel | None = None
        """Set while it is logged in and subscribed."""
        self.unanswered_pings = 0
        self._previous = ""
        self._signer = pem_signer(new_private_pem(), box_id)

    async def run(self) -> None:
        backoff = Backoff(longest_s=_LONGEST_WAIT_S)
        while True:
            await asyncio.sleep(backoff.next_delay_s())
            with contextlib.suppress(OSError):
                if await self._hold_a_channel():
                    backoff.reset()

    async def _hold_a_channel(self) -> bool:
        channel = None
        try:
            async with self.around.dialling:
                channel = await self._dial()
                await channel.settled.wait()
            return await channel.ended
        finally:
            self.channel, self.unanswered_pings = None, 0
            if channel is not None:
                channel.transport.abort()

    async def _dial(self) -> "_Channel":
        """A balancer passes over a dead head end, so that must not cost the box a longer backoff."""
        loop, head_ends = asyncio.get_running_loop(), self.around.head_ends
        for address in random.sample(head_ends, len(head_ends)):
            with contextlib.suppress(ConnectionError):
                _, channel = await loop.create_connection(lambda: _Channel(self), address.host, address.port)
                return channel
        raise ConnectionRefusedError("no head end listens")

    def send(self, packets: bytes) -> None:
        if self.channel is not None:
            self.channel.send(packets)

    def packet(self, topic: str, payload: bytes) -> bytes:
        return _packet(_PUBLISH, _text(f"{self.id}/{topic}") + payload)

    def status(self) -> bytes:
        status = SiteStatus(at=utc_now(), grid=GridStatus(state=Light.GREEN), power_w=450.0)
        return self.packet(topics.SITE_STATUS, status.encode())

    def report_and_ping(self) -> None:
        """One TLS record up and one down."""
        self.unanswered_pings += 1
        self.send(self.status() + _PINGREQ)

    def sign_record(self) -> None:
        self.records += 1
        place = {"journal": _JOURNAL, "number": self.records}
        entry = {"box": self.id, "previous": self._previous, "at": utc_now(), "kind": "clock", "details": {}}
        text, signer = logbook.LogEntry.model_validate(entry | place).model_dump_json(), self._signer
        self._previous = logbook.text_digest(text)
        signed = {
            "text": text,
            "key": signer.public.der.hex(),
            "signature": signer.sign_text(logbook.PURPOSE, text),
        }
        self._post(RECORD_TOPIC, RecordReport.model_validate({"series": "logbook"} | place | signed))

    def repeat_unconfirmed(self, sent_before_s: float) -> None:
        for message_id, (packet, sent_s) in self.outbox.items():
            if sent_s <= sent_before_s and self.channel is not None:
                self.around.happened["repeats"] += 1
                self.outbox[message_id] = packet, time.monotonic()
                self.send(packet)

    def on_subscribed(self, channel: "_Channel") -> None:
        self.channel = channel
        self.around.happened["logins"] += 1
        self.send(self.packet(topics.PRESENCE, topics.ONLINE) + self._hello() + self.status())
        self.repeat_unconfirmed(time.monotonic())

    def on_message(self, topic: str, payload: bytes) -> None:
        self.around.happened[topic] += 1
        if topic == topics.ACK:
            for message_id in json.loads(payload)["message_ids"]:
                self.outbox.pop(message_id, None)
        elif topic == topics.HELLO_REQUEST:
            self.send(self._hello())
        elif topic == topics.GRID_STATE and (command_id := json.loads(payload)["id"]) not in self.commands:
            self.commands[command_id] = time.monotonic()
            for step, outcome in enumerate((Outcome.RECEIVED, Outcome.APPLIED)):
                receipt = Receipt(command_id=command_id, outcome=outcome, step=step, at=utc_now())
                signature = self._signer.sign_text(receipts.PURPOSE, receipts.receipt_text(self.id, receipt))
                self._post(topics.RECEIPT, receipt.model_copy(update={"signature": signature}))

    def _post(self, topic: str, message: Confirmed) -> None:
        packet = self.packet(topic, message.encode())
        self.outbox[message.message_id] = packet, time.monotonic()
        self.send(packet)

    def _hello(self) -> bytes:
        hello = Hello(software="light box", commands=list(self.commands), documents={})
        return self.packet(topics.HELLO, hello.encode())


class _Channel(asyncio.Protocol):
    transport: asyncio.Transport

    def __init__(self, box: LightBox) -> None:
        self.ended: asyncio.Future[bool] = asyncio.get_running_loop().create_future()
        """Says whether it got as far as the subscription."""
        self.settled = asyncio.Event()
        """It has subscribed, or ended."""
        self._box, self._tls, self._unread = box, box.gateway.client(), b""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.transport.write(self._tls.outgoing())

    def connection_lost(self, exc: Exception | None) -> None:
        self.settled.set()
        if not self.ended.done():
            self.ended.set_result(self._box.channel is self)

    def send(self, packets: bytes) -> None:
        if not self.transport.is_closing():
            self._tls.send(packets)
            self.transport.write(self._tls.outgoing())

    def data_received(self, data: bytes) -> None:
        box, was_established = self._box, self._tls.established
        try:
            self._unread += self._tls.receive(data)
        except TlsError:
            return self.transport.abort()
        if not was_established:
            self.transport.write(self._tls.outgoing())
            if self._tls.established:
                fields = box.id, f"{box.id}/{topics.PRESENCE}", topics.OFFLINE.decode(), box.id, box.secret
                self.send(_packet(_CONNECT, _CONNECT_HEAD + b"".join(map(_text, fields))))
        self._unread = _split(self._unread, self._on_packet)

    def _on_packet(self, kind: int, body: bytes) -> None:
        box = self._box
        if kind == _PUBLISH:
            end = 2 + int.from_bytes(body[:2])
            box.on_message(body[3 + len(box.id) : end].decode(), body[end:])
        elif kind == _PINGRESP:
            box.unanswered_pings -= 1
        elif kind == _CONNACK and body[1] == 0:
            filters = (_text(f"{box.id}/{each}") + b"\0" for each in topics.DOWN_FILTERS)
            self.send(_packet(_SUBSCRIBE, b"\0\1" + b"".join(filters)))
        elif kind == _SUBACK:
            self.settled.set()
            box.on_subscribed(self)


@contextlib.asynccontextmanager
async def running(boxes: Sequence[LightBox]) -> AsyncIterator[None]:
    task = asyncio.create_task(_run_all(boxes))
    try:
        yield
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


async def _run_all(boxes: Sequence[LightBox]) -> None:
    """The heartbeats are spread evenly."""
    async with asyncio.TaskGroup() as tasks:
        for box in boxes:
            tasks.create_task(box.run())
        second = int(time.monotonic())
        while True:
            await asyncio.sleep(1)
            now_s = time.monotonic()
            while second < int(now_s):  # by the clock, since a busy loop sleeps longer
                second += 1
                for box in boxes[second % HEARTBEAT_S :: HEARTBEAT_S]:
                    box.send(box.status())
            for box in boxes:
                box.repeat_unconfirmed(now_s - box.around.repeat_after_s)


def _text(text: str) -> bytes:
    return len(encoded := text.encode()).to_bytes(2) + encoded


def _packet(kind: int, body: bytes) -> bytes:
    digits = [len(body) >> shift & 0x7F for shift in range(0, len(body).bit_length(), 7)]
    return bytes([kind, *(digit | 0x80 for digit in digits[:-1]), digits[-1]]) + body


def _split(stream: bytes, on_packet: Callable[[int, bytes], None]) -> bytes:
    """Returns the incomplete rest."""
    while True:
        last = next((index for index, byte in enumerate(stream[1:5], 1) if byte < 0x80), None)
        if last is None:
            return stream
        end = last + 1 + sum((byte & 0x7F) << 7 * place for place, byte in enumerate(stream[1 : last + 1]))
        if end > len(stream):
            return stream
        on_packet(stream[0], stream[last + 1 : end])
        stream = stream[end:]
