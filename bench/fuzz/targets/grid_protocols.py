"""EEBUS and IEC 61850. An input holds one side of a whole connection."""

from collections.abc import Iterator, Mapping
from functools import cache

from open61850.data import BoolData, FloatData, IntData
from open61850.mms import pdu
from open61850.mms.association import association_request
from open61850.mms.transport import connection_request

from bench.fuzz.target import BREAK, NOW, joined, target
from clslab.devices.eebus import codec
from clslab.devices.eebus.appliance import Appliance
from clslab.devices.eebus.dialogue import Dialogue
from clslab.devices.eebus.quirks import QUIRKS
from steuerbox.devices.eebus import session as eebus
from steuerbox.devices.eebus.guard import Guard
from steuerbox.devices.eebus.orders import Direction, Duty, LimitOrder
from steuerbox.devices.eebus.spine import Moment
from steuerbox.devices.eebus.wire import PeerError
from steuerbox.integrations.iec61850 import session as mms
from steuerbox.integrations.iec61850.schedule import Setting
from steuerbox.integrations.iec61850.server import Server

_CHOICE = {"version": {"major": 1, "minor": 0}, "formats": {"format": ["JSON-UTF8"]}}
_HANDSHAKE = (
    b"\0\0",
    codec.control("connectionHello", {"phase": "ready", "waiting": 60_000}),
    codec.control("messageProtocolHandshake", {"handshakeType": "select", **_CHOICE}),
    codec.control("connectionPinState", {"pinState": "none"}),
    codec.control("accessMethods", {"id": "peer"}),
)
_SCHEDULE = "BoxConsumption/FSCH1"


def _session(*, is_client: bool = True) -> eebus.Session:
    duty = Duty(Direction.CONSUMPTION, 6000, order=LimitOrder(4200, 4200, 7200))
    return eebus.Session(Guard("Box"), [duty], Moment(0, NOW), is_client=is_client, on_fault=_check_text)


def _check_text(text: str | None) -> None:
    (text or "").encode()


def _hear(session: eebus.Session, frames: list[bytes]) -> None:
    for number, frame in enumerate(frames):
        session.receive(frame, Moment(number / 100, NOW))
        _check_text(session.standing(Direction.CONSUMPTION).problem)
    session.tick(Moment(61, NOW))
    session.standing(Direction.CONSUMPTION)


def _handshakes() -> Iterator[bytes]:
    offer = codec.control("messageProtocolHandshake", {"handshakeType": "announceMax", **_CHOICE})
    yield joined("client", *_HANDSHAKE)
    yield joined("server", *_HANDSHAKE[:2], offer, *_HANDSHAKE[2:])


@target(_handshakes, PeerError)
def ship(data: bytes) -> None:
    role, *frames = data.split(BREAK)
    session = _session(is_client=role == b"client")
    for frame in frames:
        session.receive(frame, Moment(0, NOW))


def _dialogues() -> Iterator[bytes]:
    """What the lab's heat pump says until it has taken a limit."""
    for quirks in QUIRKS.values():
        session, dialogue, said = _session(), Dialogue(Appliance(6000, quirks)), []
        for frame in _HANDSHAKE:
            session.receive(frame, Moment(0, NOW))
        while frames := session.take_frames():
            for name, content in (codec.read(frame) for frame in frames if frame != _HANDSHAKE[0]):
                if name == "data":
                    dialogue.receive(content)
            while dialogue.outgoing:
                said.append(codec.data(dialogue.outgoing.pop(0)))
                session.receive(said[-1], Moment(len(said) / 100, NOW))
        yield joined(*said)


@target(_dialogues, PeerError)
def spine(data: bytes) -> None:
    _hear(_session(), [*_HANDSHAKE, *data.split(BREAK)])


class _Keeper:
    def write(self, reference: str, settings: Mapping[str, Setting]) -> None:
        pass

    def enable(self, reference: str) -> None:
        pass

    def disable(self, reference: str) -> None:
        pass


@cache
def _server() -> Server:
    return Server(_Keeper(), {_SCHEDULE}, _check_text)


def _associations() -> Iterator[bytes]:
    def packet(content: bytes) -> bytes:
        return b"\x03\0" + (len(content) + 4).to_bytes(2) + content

    def name(item: str) -> pdu.ObjectName:
        return pdu.ObjectName(item=f"FSCH1${item}", domain="BoxConsumption")

    names = name("SP$NumEntr$setVal"), name("SP$ValASG001$setMag$f"), name("SP$SchdReuse$setVal")
    for request in (
        pdu.read_request([name("ST$SchdSt$stVal")]),
        pdu.write_request(list(names), [IntData(1), FloatData(4200.0), BoolData(True)]),
        pdu.get_name_list_request(9),
        pdu.get_variable_access_attributes_request(name("CO$EnaReq$Oper")),
    ):
        asked = (
            association_request(),
            *map(pdu.wrap, (pdu.confirmed_request(1, request), pdu.conclude_request())),
        )
        yield joined(packet(connection_request()), *(packet(b"\x02\xf0\x80" + each) for each in asked))


@target(_associations, mms.MmsError)
def iec61850(data: bytes) -> None:
    session = mms.Session(_server(), _check_text)
    for piece in data.split(BREAK):
        session.receive(piece)
