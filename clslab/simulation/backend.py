"""A backend and its link, reduced to what one box sees of them. The box's own conversation runs over it."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, cast

from clscore.messages import topics
from clscore.messages.base import Confirmed, Message
from clscore.messages.commands import FUNCTION_TOPIC, TIME_TOPIC, BackendTime, Command, Receipt
from clscore.messages.prices import Prices
from clscore.messages.sync import Ack, Hello
from clscore.mqtt import MqttConnection, MqttError, Publication
from clslab.simulation.clock import VirtualClock
from steuerbox.integrations.backend.link import NoLink


class VirtualBackend(NoLink):
    """It answers at once. After a `Hello` it sends its time, the prices, and each command that is missing."""

    has_peer = True

    def __init__(self, clock: VirtualClock, prices: Prices | None = None, reconnect_s: float = 2.0) -> None:
        self.prices = prices
        self.is_reachable = True
        self.commands: dict[str, Command] = {}
        self.delivered: dict[str, Command] = {}
        self.receipts: dict[str, Receipt] = {}
        """The last for each command."""
        self.on_message: Callable[[str, bytes], None] = lambda topic, payload: None
        """Sees each message from the box, and `on_delivery` each that reaches it."""
        self.on_delivery: Callable[[str, bytes], None] = lambda topic, payload: None
        self._clock = clock
        self._reconnect_s = reconnect_s
        self._down: asyncio.Queue[tuple[str, Message] | None] = asyncio.Queue()

    async def run(self, converse: Callable[[MqttConnection], Awaitable[None]]) -> None:
        while True:
            await asyncio.sleep(self._reconnect_s)
            if self.is_reachable:
                self.connected, self._down = True, asyncio.Queue()
                try:
                    await converse(cast(Any, self))
                except MqttError:
                    pass
                finally:
                    self.connected = False

    def end_channel(self) -> None:
        self._down.put_nowait(None)

    def command(self, command: Command) -> None:
        self.commands[command.id] = command
        self.send(topics.GRID_STATE if command.kind == "grid-state" else FUNCTION_TOPIC, command)

    def forget_commands(self) -> None:
        for each in self.commands, self.delivered, self.receipts:
            each.clear()

    def send(self, topic: str, message: Message) -> None:
        if self.connected:
            self._down.put_nowait((topic, message))

    async def receive(self) -> Publication:
        if (sent := await self._down.get()) is None:
            raise MqttError("the gateway has closed the channel")
        topic, message = sent
        if isinstance(message, Command):
            self.delivered[message.id] = message
        self.on_delivery(topic, payload := message.encode())
        return Publication(topic, payload)

    def publish(self, topic: str, payload: bytes) -> None:
        topic = topic.partition("/")[2]
        self.on_message(topic, payload)
        if topic == topics.HELLO:
            self._answer(Hello.decode(payload))
        elif topic == topics.RECEIPT:
            receipt = Receipt.decode(payload)
            if receipt.step >= self.receipts.get(receipt.command_id, receipt).step:
                self.receipts[receipt.command_id] = receipt
        if b'"message_id"' in payload:
            self.send(topics.ACK, Ack(message_ids=[Confirmed.decode(payload).message_id]))

    def _answer(self, hello: Hello) -> None:
        self.send(TIME_TOPIC, BackendTime(at=self._clock.now()))
        if self.prices is not None and hello.documents.get(topics.PRICES) != self.prices.issued_at:
            self.send(topics.PRICES, self.prices)
        for command in list(self.commands.values()):
            if command.id not in hello.commands and command.id not in self.receipts:
                self.command(command)
