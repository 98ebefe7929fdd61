"""SHIP 1.0 above its WebSocket: the handshake, data and closing, for either role."""

from enum import Enum
from typing import Any

from steuerbox.devices.eebus import wire
from steuerbox.devices.eebus.wire import Json, PeerError

STEP_S = 10.0
HELLO_S = 60.0
LONGEST_WAIT_FOR_TRUST_S = 600.0
MOST_EARLY_DATAGRAMS = 16
DISTRUSTED = "the device does not trust the box; enter or confirm the box's SKI there"

_INIT = b"\0\0"
_CONTROL, _DATA, _END = 1, 2, 3
_FORMAT = "JSON-UTF8"
# Some devices give up when 1.1 is announced.
_VERSION = {"major": 1, "minor": 0}


class Phase(Enum):
    INIT = "SHIP's first message"
    HELLO = "its hello"
    PROTOCOL = "the choice of protocol"
    CONFIRMATION = "the confirmation of the protocol"
    PIN = "its PIN state"
    ACCESS = "its SHIP id"
    OPEN = "data"


class Ship:
    """After each call, a failed one too, send `outgoing`. A PeerError ends the connection."""

    def __init__(self, ship_id: str, now_s: float, *, is_client: bool, is_trusted: bool) -> None:
        self.phase = Phase.INIT
        self.awaits_trust = False
        """The device waits for its user to trust the box."""
        self.outgoing: list[bytes] = [_INIT] if is_client else []
        self._ship_id = ship_id
        self._is_client = is_client
        self._is_trusted = is_trusted
        self._began_s = now_s
        self._deadline_s = now_s + STEP_S
        self._datagrams: list[Any] = []

    def receive(self, frame: bytes, now_s: float) -> None:
        if self.phase is Phase.INIT:
            self._on_init(frame, now_s)
            return
        name, content = wire.decode(frame[1:])
        if (frame[0], name) == (_END, "connectionClose"):
            if content.get("phase") == "announce":
                self._send(_END, name, {"phase": "confirm"})
            raise PeerError("the device has closed the connection")
        if (frame[0], name) == (_DATA, "data"):
            self._on_data(content)
        elif frame[0] == _CONTROL:
            self._on_control(name, content, now_s)
        else:
            raise PeerError(f"the device sent a SHIP message of unknown type {frame[0]}")

    def send(self, datagram: Json) -> None:
        payload = wire.Verbatim(datagram=datagram)
        self._send(_DATA, "data", {"header": {"protocolId": "ee1.0"}, "payload": payload})

    def tick(self, now_s: float) -> None:
        if self.phase is Phase.OPEN or now_s < self._deadline_s:
            return
        if self.phase is Phase.ACCESS:
            # The id is of no use to the box, and not every device tells it.
            self.phase = Phase.OPEN
            return
        if self.phase is Phase.HELLO:
            self._hello("aborted")
        if self.awaits_trust:
            raise PeerError(DISTRUSTED)
        raise PeerError(f"the device did not send {self.phase.value} in time")

    def take_datagrams(self) -> list[Any]:
        """Some devices send data before the handshake is over. It waits until then."""
        if self.phase is not Phase.OPEN:
            return []
        datagrams, self._datagrams = self._datagrams, []
        return datagrams

    def close(self) -> None:
        if self.phase is Phase.OPEN:
            self._send(_END, "connectionClose", {"phase": "announce", "maxTime": 500})

    def _on_init(self, frame: bytes, now_s: float) -> None:
        if not self._is_client:
            self.outgoing.append(_INIT)
        if frame != _INIT:
            raise PeerError("the device does not speak SHIP")
        if not self._is_trusted:
            self._hello("aborted")
            raise PeerError("it is not paired")
        self._hello("ready")
        self._enter(Phase.HELLO, now_s, HELLO_S)

    def _on_data(self, content: Json) -> None:
        payload = content.get("payload")
        if self.phase not in (Phase.PIN, Phase.ACCESS, Phase.OPEN):
            raise PeerError("the device sent data before the handshake")
        if not isinstance(payload, dict) or "datagram" not in payload:
            raise PeerError("the device sent data without a SPINE datagram")
        if len(self._datagrams) >= MOST_EARLY_DATAGRAMS:
            raise PeerError("the device sent too much data during the handshake")
        self._datagrams.append(payload["datagram"])

    def _on_control(self, name: str, content: Json, now_s: float) -> None:
        match name, self.phase:
            case "connectionHello", Phase.HELLO:
                self._on_hello(content, now_s)
            case "connectionHello", _ if content.get("phase") != "aborted":
                pass
            case "messageProtocolHandshake", Phase.PROTOCOL | Phase.CONFIRMATION:
                self._on_protocol(content, now_s)
            case "messageProtocolHandshakeError", _:
                raise PeerError("the device does not accept SHIP 1.0 with JSON")
            case "connectionPinState", Phase.PIN:
                if content.get("pinState") not in ("none", "optional", "pinOk"):
                    raise PeerError("the device asks for a PIN, which the box cannot give; switch it off")
                self._send(_CONTROL, "accessMethodsRequest", {})
                self._enter(Phase.ACCESS, now_s)
            case "accessMethodsRequest", Phase.PIN | Phase.ACCESS | Phase.OPEN:
                self._send(_CONTROL, "accessMethods", {"id": self._ship_id})
            case "accessMethods", Phase.ACCESS | Phase.OPEN:
                self.phase = Phase.OPEN
            case _:
                raise PeerError(f"the device sent {name[:40]!r} instead of {self.phase.value}")

    def _on_hello(self, content: Json, now_s: float) -> None:
        match content.get("phase"):
            case "ready":
                self.awaits_trust = False
                if self._is_client:
                    self._protocol("announceMax")
                self._enter(Phase.PROTOCOL, now_s)
            case "pending":
                self.awaits_trust = True
                if content.get("prolongationRequest") is True:
                    self._hello("ready")
                    self._deadline_s = min(now_s + HELLO_S, self._began_s + LONGEST_WAIT_FOR_TRUST_S)
            case "aborted":
                self.awaits_trust = True
                raise PeerError(DISTRUSTED)
            case _:
                raise PeerError("the device sent a hello without a known phase")

    def _on_protocol(self, content: Json, now_s: float) -> None:
        is_offer = self.phase is Phase.PROTOCOL and not self._is_client
        version, formats = content.get("version"), content.get("formats")
        offered = formats.get("format") if isinstance(formats, dict) else None
        major = version.get("major") if isinstance(version, dict) else None
        if not (
            content.get("handshakeType") == ("announceMax" if is_offer else "select")
            and (isinstance(major, int) and major >= 1 if is_offer else version == _VERSION)
            and isinstance(offered, list)
            and _FORMAT in offered
        ):
            self._send(_CONTROL, "messageProtocolHandshakeError", {"error": 3})
            raise PeerError("the device does not accept SHIP 1.0 with JSON")
        if self.phase is Phase.PROTOCOL:
            self._protocol("select")
        if is_offer:
            self._enter(Phase.CONFIRMATION, now_s)
        else:
            self._send(_CONTROL, "connectionPinState", {"pinState": "none"})
            self._enter(Phase.PIN, now_s)

    def _hello(self, phase: str) -> None:
        waiting_ms = int(HELLO_S * 1000) if phase == "ready" else None
        self._send(_CONTROL, "connectionHello", {"phase": phase, "waiting": waiting_ms})

    def _protocol(self, kind: str) -> None:
        content = {"handshakeType": kind, "version": _VERSION, "formats": {"format": [_FORMAT]}}
        self._send(_CONTROL, "messageProtocolHandshake", content)

    def _enter(self, phase: Phase, now_s: float, wait_s: float = STEP_S) -> None:
        self.phase, self._deadline_s = phase, now_s + wait_s

    def _send(self, kind: int, name: str, content: Json) -> None:
        self.outgoing.append(bytes([kind]) + wire.encode(name, content))
