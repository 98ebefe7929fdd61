"""SPINE on one connection: pairs answers with requests, serves the device's requests, and beats."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from typing import Any, NamedTuple

from clscore.causes import NO_ANSWER
from steuerbox.devices.eebus import guard
from steuerbox.devices.eebus.model import (
    Classifier,
    Datagram,
    DataT,
    Header,
    Place,
    Result,
    Subscription,
    parse,
)
from steuerbox.devices.eebus.wire import Json, PeerError

ANSWER_S = 10.0
HEARTBEAT_S = 20.0
MOST_SUBSCRIBERS = 16
PARTIAL: Json = {"cmdControl": {"partial": {}}}

_GENERAL_ERROR, _UNSUPPORTED, _REJECTED = 1, 6, 7
_ERRORS = {_UNSUPPORTED: "not supported", _REJECTED: "rejected", 9: "not bound"}
REJECTION = f"error {_REJECTED}, {_ERRORS[_REJECTED]}"
"""How a problem begins if the device has understood the request, and said no."""


class Moment(NamedTuple):
    monotonic_s: float
    wall: datetime


Done = Callable[[str | None], None]
"""Gets None for success, or what went wrong."""


class _Unsupported(PeerError):
    """A device can change nothing in the box."""


@dataclass(frozen=True)
class _Request:
    server: Place
    function: str
    deadline_s: float
    done: Done
    take: Callable[[Any], None] | None
    """For a read: gets the reply's data."""


class Node:
    def __init__(self, own: guard.Guard, send: Callable[[Json], None], now: Moment) -> None:
        self.now = now
        self.listeners: list[Callable[[Place, str, Any], None]] = []
        """Called with the source, function and data of each notification."""
        self.greetings = 0
        """Rises whenever the device starts, or starts again, to get heartbeats."""
        self._own = own
        self._send = send
        self._peer: str | None = None
        self._counter = 0
        self._requests: dict[int, _Request] = {}
        self._subscribers: dict[object, Place] = {}
        self._subscribed: set[object] = set()
        self._bound: set[object] = set()
        self._turns: dict[object, deque[Callable[[], None]]] = {}
        self._beats = 0
        self._beat_s = now.monotonic_s

    def read(
        self, kind: str, server: Place, function: str, model: type[DataT], use: Callable[[DataT | None], None]
    ) -> None:
        """`use` gets None if the device refuses, is silent or sends nonsense."""

        def take(content: Any) -> None:
            use(parse(model, content))

        def done(problem: str | None) -> None:
            if problem is not None:
                use(None)

        self._ask("read", _client(kind), server, {function: {}}, done, take)

    def write(self, kind: str, server: Place, function: str, data: Json, done: Done, *filters: Json) -> None:
        def send(finish: Done) -> None:
            def on_result(problem: str | None) -> None:
                if problem is not None and not problem.startswith(REJECTION):
                    self._bound.discard(server.key)
                finish(problem)

            command = {"function": function, "filter": [*filters, PARTIAL], function: data}
            self._ask("write", _client(kind), server, command, on_result)

        self._in_turn(server, send, done)

    def subscribe(self, kind: str, server: Place) -> None:
        """Whatever is subscribed to is also read, so a refusal is borne."""
        if server.key in self._subscribed:
            return
        self._subscribed.add(server.key)
        command = {guard.SUBSCRIBE: {"subscriptionRequest": self._relation(kind, server)}}
        self._ask("call", guard.NODE, guard.NODE, command, lambda problem: None)

    def bind(self, kind: str, server: Place, done: Done) -> None:
        """Asks only if the binding is missing, or in doubt since a write has failed."""

        def send(finish: Done) -> None:
            def on_result(problem: str | None) -> None:
                if problem is None:
                    self._bound.add(server.key)
                finish(problem)

            if server.key in self._bound:
                finish(None)
            else:
                call = {"nodeManagementBindingRequestCall": {"bindingRequest": self._relation(kind, server)}}
                self._ask("call", guard.NODE, guard.NODE, call, on_result)

        self._in_turn(server, send, done)

    def _in_turn(self, server: Place, send: Callable[[Done], None], done: Done) -> None:
        """LPC and LPP may share a feature, and some devices lose one of two writes that overlap."""
        turns = self._turns.setdefault(server.key, deque())

        def finish(problem: str | None) -> None:
            turns.popleft()
            if turns:
                turns[0]()
            done(problem)

        turns.append(lambda: send(finish))
        if len(turns) == 1:
            turns[0]()

    def forget_all_but(self, features: set[object]) -> None:
        """A feature that comes back has no subscription and no binding."""
        self._subscribed &= features
        self._bound &= features

    def beat(self) -> None:
        self._beat_s = self.now.monotonic_s
        self._beats += 1
        command = {guard.HEARTBEAT: guard.heartbeat(self.now.wall, self._beats)}
        for subscriber in self._subscribers.values():
            self._emit("notify", guard.DIAGNOSIS, subscriber, command)

    def tick(self) -> None:
        now_s = self.now.monotonic_s
        if now_s - self._beat_s >= HEARTBEAT_S:
            # After such a gap the device may be in its failsafe state, which only a new limit ends.
            self.greetings += now_s - self._beat_s > 3 * HEARTBEAT_S
            self.beat()
        for counter in [counter for counter, each in self._requests.items() if now_s >= each.deadline_s]:
            self._requests.pop(counter).done(NO_ANSWER)

    def receive(self, content: Any) -> None:
        """Raises PeerError for a malformed datagram, after which the connection may go on."""
        datagram = parse(Datagram, content)
        header = datagram.header
        self._peer = self._peer or header.address_source.device
        for command in datagram.payload.cmd:
            functions = [name for name in command if name not in ("function", "filter")]
            try:
                if len(functions) != 1:
                    raise PeerError("the device sent a command without exactly one function")
                self._dispatch(header, functions[0], command[functions[0]])
            except PeerError as error:
                if header.ack_request and header.cmd_classifier != "result":
                    self._result(header, _UNSUPPORTED if isinstance(error, _Unsupported) else _GENERAL_ERROR)
                raise

    def _dispatch(self, header: Header, function: str, content: Any) -> None:
        match header.cmd_classifier:
            case "reply" | "result":
                self._on_answer(header, function, content)
            case "notify":
                for listener in self.listeners:
                    listener(header.address_source, function, content)
            case "read":
                self._on_read(header, function)
            case "call" if function in (guard.SUBSCRIBE, guard.UNSUBSCRIBE) and isinstance(content, dict):
                self._on_subscription(header, function, content)
            case _:
                raise _Unsupported(f"the device sent a {header.cmd_classifier} of {function[:60]!r}")
        if header.ack_request and header.cmd_classifier in ("notify", "reply"):
            self._result(header, 0)

    def _on_answer(self, header: Header, function: str, content: Any) -> None:
        counter = header.msg_counter_reference or 0
        request = self._requests.get(counter)
        if request is None or request.server.key != header.address_source.key:
            return
        if header.cmd_classifier == "result":
            result = parse(Result, content)
            if result.error_number or request.take is None:
                self._requests.pop(counter).done(_problem(result))
        elif request.take is not None and function == request.function:
            del self._requests[counter]
            try:
                request.take(content)
            except PeerError as error:
                request.done(str(error))
                raise

    def _on_read(self, header: Header, function: str) -> None:
        place = header.address_destination
        data = self._own.data(place, function)
        if (place.key, function) == (guard.DIAGNOSIS.key, guard.HEARTBEAT):
            data = guard.heartbeat(self.now.wall, self._beats)
            self.greetings = self.greetings or 1
        if data is None:
            self._result(header, _UNSUPPORTED)
        else:
            self._emit("reply", place, header.address_source, {function: data}, header.msg_counter)

    def _on_subscription(self, header: Header, function: str, content: Json) -> None:
        is_request = function == guard.SUBSCRIBE
        asked = parse(
            Subscription, content.get("subscriptionRequest" if is_request else "subscriptionDelete")
        )
        client, server = asked.client_address, asked.server_address
        if server.key != guard.DIAGNOSIS.key:
            # Nothing else ever changes, so there is nobody to remember.
            is_served = server.key in (guard.NODE.key, guard.CLASSIFICATION.key)
            self._result(header, 0 if is_served else _REJECTED)
        elif not is_request:
            self._subscribers.pop(client.key, None)
            self._result(header, 0)
        elif client.key in self._subscribers or len(self._subscribers) < MOST_SUBSCRIBERS:
            self.greetings += client.key not in self._subscribers
            self._subscribers[client.key] = client
            self._result(header, 0)
            self.beat()
        else:
            self._result(header, _REJECTED)

    def _relation(self, kind: str, server: Place) -> Json:
        client = _client(kind).on(self._own.device)
        return {"clientAddress": client, "serverAddress": server.on(self._peer), "serverFeatureType": kind}

    def _ask(
        self,
        classifier: Classifier,
        client: Place,
        server: Place,
        command: Json,
        done: Done,
        take: Callable[[Any], None] | None = None,
    ) -> None:
        self._emit(classifier, client, server, command)
        deadline_s = self.now.monotonic_s + ANSWER_S
        self._requests[self._counter] = _Request(server, list(command)[-1], deadline_s, done, take)

    def _result(self, to: Header, error_number: int) -> None:
        command = {"resultData": {"errorNumber": error_number}}
        self._emit("result", to.address_destination, to.address_source, command, to.msg_counter)

    def _emit(
        self, classifier: Classifier, source: Place, target: Place, command: Json, answers: int | None = None
    ) -> None:
        self._counter += 1
        header = {
            "specificationVersion": guard.SPINE_VERSION,
            "addressSource": source.on(self._own.device),
            "addressDestination": target.on(self._peer),
            "msgCounter": self._counter,
            "msgCounterReference": answers,
            "cmdClassifier": classifier,
            "ackRequest": True if classifier in ("write", "call") else None,
        }
        self._send({"header": header, "payload": {"cmd": [command]}})


def _client(kind: str) -> Place:
    return guard.CLIENTS.get(kind, guard.NODE)


def _problem(result: Result) -> str | None:
    if not result.error_number:
        return None
    known = _ERRORS.get(result.error_number)
    said = f": {result.description[:100]!r}" if result.description else ""
    return f"error {result.error_number}{f', {known}' if known else ''}{said}"
