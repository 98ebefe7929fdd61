"""Turns a CLS.EEDI backend's orders into commands, and their outcomes into acknowledgements."""

import asyncio
import contextlib
import logging
import math
from collections import deque
from collections.abc import AsyncIterator
from dataclasses import dataclass, field, replace

from pydantic import ValidationError

from clscore.causes import at_place
from clscore.channel.source import channel_source
from clscore.errors import Failure
from clscore.messages.base import new_id
from clscore.messages.commands import Function, Level, Outcome, Target
from clscore.mqtt import MqttConnection, MqttError, Publication, connect_mqtt
from clscore.validation import explain
from steuerbox.config.box import BoxConfig
from steuerbox.config.integrations import EediSettings
from steuerbox.control.cycle import Decision
from steuerbox.control.grid.failsafe import stores_failsafe
from steuerbox.devices.eebus.pairing import EebusPairings
from steuerbox.integrations.backend.link import ChannelLink
from steuerbox.integrations.cls_eedi import state, wire
from steuerbox.integrations.cls_eedi.trust import replace_trust
from steuerbox.integrations.cls_eedi.wire import Json, MessageRejected, Request, Result
from steuerbox.integrations.local_commands import LocalCommands
from steuerbox.integrations.refusals import RefusalLog
from steuerbox.model.problems import Problems
from steuerbox.model.snapshot import Snapshot
from steuerbox.store.database import Database
from steuerbox.store.json_store import JsonStore

_MOST_PACKET_BYTES = 128 * 1024


log = logging.getLogger(__name__)
_MOST_UNSENT = 100
_PROBLEM = "eedi"


class EediLink(ChannelLink):
    def __init__(self, box_id: str, settings: EediSettings) -> None:
        super().__init__("the CLS.EEDI backend", channel_source(settings.channel))
        self.name = settings.client_id or box_id
        self.to_box, self.from_box = settings.topics(box_id)
        self._settings = settings

    @contextlib.asynccontextmanager
    async def _connect(self) -> AsyncIterator[MqttConnection]:
        async with (
            self._channel_as_socket() as path,
            connect_mqtt(
                path,
                self.name,
                username=self._settings.username,
                password=self._settings.password,
                keepalive_s=self._settings.keepalive_s,
                most_packet_bytes=_MOST_PACKET_BYTES,
            ) as connection,
        ):
            await connection.subscribe([self.to_box], qos=1)
            yield connection


@dataclass(frozen=True)
class StoredState:
    """What the commands themselves do not remember."""

    last_w: dict[Target, int] = field(default_factory=dict)
    """A limit that has ended is still reported with its value."""
    notify: Json | None = None
    """As on the wire."""


class Eedi:
    def __init__(
        self,
        config: BoxConfig,
        settings: EediSettings,
        commands: LocalCommands,
        eebus: EebusPairings | None,
        database: Database,
        problems: Problems,
    ) -> None:
        self.link = EediLink(config.id, settings)
        self._config = config
        self._commands = commands
        self._eebus = eebus
        self._problems = problems
        self._refusals = RefusalLog(commands.source)
        self._store = JsonStore(database, "eedi", StoredState)
        self._kept = self._store.load().get("kept", StoredState())
        self._connection: MqttConnection | None = None
        self._snapshot: Snapshot | None = None
        self._awaited: dict[str, Request] = {}
        """By the id of the command whose outcome will answer it."""
        self._unsent: deque[bytes] = deque(maxlen=_MOST_UNSENT)
        self._question: str | None = None
        """The id of the box's `read`, until its answer has come."""
        self._reported: object = None
        self._notified_s = -math.inf

    async def run(self) -> None:
        await self.link.run(self._converse)

    async def _converse(self, connection: MqttConnection) -> None:
        self._connection = connection
        try:
            while self._unsent:
                connection.publish(self.link.from_box, self._unsent.popleft())
            # The session is clean, so whatever was ordered while the link was down has to be asked for.
            self._question = new_id()
            self._send("read", {}, message_id=self._question)
            while True:
                arrived = await connection.receive()
                try:
                    self._take(arrived)
                except Exception as error:  # no message may stop the box
                    self._refusals.note(f"a message on which the box has failed: {error!r}")
                await asyncio.sleep(0)  # a flood must not starve the cycle
        except MqttError as error:
            log.info("%s: %s", self._commands.source, error)
            raise
        finally:
            self._connection = None

    def _take(self, arrived: Publication) -> None:
        if arrived.retained:
            self._refusals.note("a retained message: its age is unknown")
            return
        request = wire.parse(arrived.payload)
        if isinstance(request.content, MessageRejected):
            self._refuse(request, request.content)
        elif isinstance(request.content, wire.Read):
            self._send_state(self._state(request.content.parameters), request.id)
        elif request.relation not in (None, self._question):
            self._refuse(request, MessageRejected(Result.UNEXPECTED, "it answers no open read of the box"))
        else:
            if request.relation is not None:
                self._question = None
            for order in request.content:
                try:
                    self._carry_out(order, request)
                except MessageRejected as refusal:
                    self._refuse(request, refusal)
                except ValidationError as error:
                    self._refuse(request, MessageRejected(Result.FAILED, "; ".join(explain(error))))
                except Failure as failure:
                    self._refuse(request, MessageRejected(Result.FAILED, str(failure)))

    def _carry_out(self, order: wire.Order, request: Request) -> None:
        if isinstance(order, wire.SetTrust):
            replace_trust(self._eebus, order.entries)
        elif isinstance(order, wire.Notify):
            self._set_notify(order)
        else:
            self._awaited[self._submit(order, f"{self._commands.source} {request.source}".strip())] = request
            self._answer_concluded()
            if isinstance(order, wire.SetLimit):
                self._keep(replace(self._kept, last_w=self._kept.last_w | {order.target: order.limit.value}))
            return
        self._acknowledge(request, Result.OK)

    def _submit(self, order: wire.SetLimit | wire.SetFailsafe, sender: str) -> str:
        target, duration_s = order.target, None
        if isinstance(order, wire.SetFailsafe):
            kind, level = Function.FAILSAFE, Level(limit_w=order.power_w)
            is_possible = stores_failsafe(self._commands.site, target)
        else:
            kind, level, is_possible = Function.DIRECT, Level(), self._commands.reaches(target)
            if order.limit.active:
                level, duration_s = Level(limit_w=order.limit.value), order.limit.duration
        if not is_possible:
            raise MessageRejected(Result.UNSUPPORTED, f"no device on this site takes it for {target}")
        return self._commands.submit(kind, target=target, level=level, duration_s=duration_s, sender=sender)

    def _set_notify(self, order: wire.Notify) -> None:
        if order.source and not order.interval:
            raise MessageRejected(Result.FAILED, "notify.interval: must be 1 s or more")
        self._keep(replace(self._kept, notify=order.model_dump(by_alias=True) if order.source else None))
        self._notified_s = -math.inf

    def _keep(self, kept: StoredState) -> None:
        if kept != self._kept:
            self._store.put("kept", kept)
            self._kept = kept

    def after_cycle(self, snapshot: Snapshot, decision: Decision) -> None:
        self._snapshot = snapshot
        self._answer_concluded()
        if self.link.problem is None:
            self._problems.report(_PROBLEM, None)
        else:
            self._problems.report(_PROBLEM, at_place("no link to the CLS.EEDI backend", self.link.problem))
        if self._connection is not None:
            self._report_changes()
            self._notify(snapshot)

    def _answer_concluded(self) -> None:
        for command_id, request in list(self._awaited.items()):
            held = self._commands.find(command_id)
            if held is not None and held.outcome is Outcome.RECEIVED:
                continue
            del self._awaited[command_id]
            if held is not None and held.outcome is Outcome.APPLIED:
                self._acknowledge(request, Result.OK)
            else:
                cause = (held and held.detail) or "it ended before the devices had accepted it"
                self._refuse(request, MessageRejected(Result.FAILED, cause))

    def _report_changes(self) -> None:
        """Once nothing is awaited, so that a backend does not see a limit flicker on its way to a device."""
        change_key = [(held.command.id, held.outcome) for held in self._commands.open()]
        if change_key != self._reported and not self._awaited:
            self._reported = change_key
            self._send_state(self._state(["limits", "failsafes", "supportedEebusUseCases"]))

    def _notify(self, snapshot: Snapshot) -> None:
        notify = self._running_notify()
        if notify is not None and snapshot.monotonic_s - self._notified_s >= notify["interval"]:
            self._notified_s = snapshot.monotonic_s
            if measured := state.measurements(self._config.id, snapshot, notify["source"]):
                self._send_state({"measurements": measured})

    def _running_notify(self) -> Json | None:
        notify = self._kept.notify
        return notify if notify and self._commands.now().timestamp() < notify["endTime"] else None

    def _state(self, wanted: list[str]) -> Json:
        config, commands, eebus = self._config, self._commands.open(), self._eebus
        skis = dict.fromkeys(it.ski for it in eebus.status().devices.values() if it.ski) if eebus else {}
        sources = ["gcp", "controllable"]
        parts = {
            "limits": state.limits(commands, self._kept.last_w, self._commands.now()),
            "failsafes": state.failsafes(commands),
            "trust": [{"ski": ski} for ski in skis],
            "supportedEebusUseCases": state.use_cases(config, self._commands),
            "measurements": self._snapshot and state.measurements(config.id, self._snapshot, sources),
            "notify": self._running_notify(),
        }
        return {name: part for name, part in parts.items() if part and (name in wanted or not wanted)}

    def _refuse(self, request: Request, refusal: MessageRejected) -> None:
        self._refusals.note(f"message {request.id or 'without an id'}: {refusal}")
        self._acknowledge(request, refusal.result)

    def _acknowledge(self, request: Request, result: Result) -> None:
        if request.wants_answer:
            self._send("ack", {"errorNumber": result.value}, request.id)

    def _send_state(self, parts: Json, relation: str | None = None) -> None:
        self._send("state", {"timestamp": int(self._commands.now().timestamp()), **parts}, relation)

    def _send(self, kind: str, data: Json, relation: str | None = None, message_id: str = "") -> None:
        payload = wire.encode(kind, self.link.name, data, relation, message_id)
        if self._connection is None:
            self._unsent.append(payload)
        else:
            # At QoS 1 paho would keep without bound what a broker never confirms.
            self._connection.publish(self.link.from_box, payload)
