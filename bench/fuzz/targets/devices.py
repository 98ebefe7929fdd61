"""What wallboxes, meters and inverters answer."""

import asyncio
import math
import struct
from collections.abc import Iterator
from decimal import Decimal
from typing import Any, cast, get_args

from ocpp.exceptions import InternalError

from bench.fuzz.target import BREAK, as_file, finish, joined, target
from clscore.address import Address
from clscore.errors import InputError
from clslab.devices.sml_meter import SimulatedSmlMeter, framed
from steuerbox.config.modbus import ModbusSettings
from steuerbox.devices.keba.descriptor import KebaUdpSettings
from steuerbox.devices.keba.session import KebaSession
from steuerbox.devices.keba.wire import BadDatagram
from steuerbox.devices.modbus.bus import Bus, ModbusError, RegisterRefused, Table, Unit
from steuerbox.devices.modbus.registers import Register, Type
from steuerbox.devices.modbus.transport import Transport
from steuerbox.devices.ocpp.connector import OcppCharger
from steuerbox.devices.ocpp.descriptor import OcppChargerSettings
from steuerbox.devices.ocpp.endpoint import Endpoint, NotOcpp
from steuerbox.devices.ocpp.profiles import CAPABILITY_KEYS, Capabilities
from steuerbox.devices.ocpp.station import Hooks, Station
from steuerbox.devices.sml.dump import read_dump
from steuerbox.devices.sml.elements import SmlError
from steuerbox.devices.sml.frames import FrameReader
from steuerbox.devices.sml.registers import Registers
from steuerbox.devices.sunspec.chain import Chain
from steuerbox.devices.sunspec.models import POINTS
from steuerbox.model.readings import ChargerReading
from steuerbox.model.setpoints import ChargerSetpoint

_ADDRESS = Address("192.0.2.1", 502)


def _require_finite(reading: ChargerReading) -> None:
    numbers = reading.power_w, reading.accepted_a, reading.meter_wh, *(reading.currents_a or ())
    assert all(math.isfinite(each) for each in numbers if each is not None)


def _keba_talks() -> Iterator[bytes]:
    station = {"Serial": "123", "Sec": 500}
    status = {"State": 3, "Plug": 7, "Enable sys": 1, "Enable user": 1, "Max curr": 16000, "Error1": 0}
    status |= {"Curr HW": 16000, "Curr user": 16000, "Curr FS": 6000, "Tmo FS": 60}
    yield joined(
        {"ID": "1", "Product": "KC-P30", **station},
        {"ID": "2", **status, **station},
        {"ID": "3", "I1": 16000, "I2": 0, "I3": 0, "P": 3680000, "E total": 1234, **station},
        *("TCH-OK :done\n", {"Plug": 1}, "TCH-ERR", "started ..."),
    )


@target(_keba_talks, BadDatagram)
def keba(data: bytes) -> None:
    session = KebaSession(KebaUdpSettings(driver="keba-udp", address=_ADDRESS), 0)
    for now_s, datagram in enumerate(data.split(BREAK)):
        session.allow(ChargerSetpoint(10, failsafe_a=6), now_s)
        for command in ("report 1", "report 2", "report 3", session.next_command(now_s)[0]):
            session.sent(command, now_s)
        session.receive(datagram, now_s)
        _require_finite(session.reading(now_s))


class _RecordedBus(Bus):
    """The reply arrives once the request has left, and then the line closes."""

    def __init__(self, reply: bytes, is_rtu: bool) -> None:
        super().__init__(
            ModbusSettings(address=_ADDRESS, framing="rtu" if is_rtu else "tcp").line(9600, "8N1")
        )
        reader = asyncio.StreamReader()

        def answer(request: bytes) -> None:
            reader.feed_data(reply)
            reader.feed_eof()

        self._transport = Transport(reader, answer, lambda: None)

    async def _await_silence(self, reader: asyncio.StreamReader) -> None:
        pass


def _modbus_replies() -> Iterator[bytes]:
    from pymodbus.framer import FramerRTU

    bodies = b"\x03\x08\x40\x49" + bytes(6), b"\x01\x01\x05", b"\x06\0\0\0\x01", b"\x05\0\0\xff\0"
    for request, body in enumerate(bodies):
        yield bytes([request]) + struct.pack(">HHHB", 1, 0, len(body) + 1, 1) + body
        yield bytes([request + 4, 1]) + body + FramerRTU.compute_CRC(b"\x01" + body).to_bytes(2)


@target(_modbus_replies, ModbusError)
def modbus(data: bytes) -> None:
    """The first byte chooses the request and the framing."""

    async def ask(choice: int) -> None:
        unit = Unit(_RecordedBus(data[1:], is_rtu=bool(choice & 4)), 1)
        match choice & 3:
            case 0:
                words = await unit.read(Table.HOLDING, 0, 4)
                for register in _REGISTERS:
                    value = register.decode(words[: register.count])
                    assert not isinstance(value, Decimal) or math.isfinite(value)
            case 1:
                await unit.read(Table.COIL, 0, 4)
            case 2:
                await unit.write(0, [1])
            case 3:
                await unit.write_coil(0, closed=True)

    finish(ask(data[0] if data else 0))


_REGISTERS = [Register(address=0, type=kind, length=4 if kind == "text" else None) for kind in get_args(Type)]


class _RegisterImage:
    """Stands in for a unit whose holding registers begin at 40000."""

    def __init__(self, data: bytes) -> None:
        self._words = struct.unpack_from(f">{len(data) // 2}H", data)

    async def read(self, table: Table, address: int, count: int) -> list[int]:
        words = self._words[address - 40000 :][:count] if address >= 40000 else ()
        if len(words) < count:
            raise RegisterRefused("no such register", "no such register")
        return list(words)


def _sunspec_images() -> Iterator[bytes]:
    for model_id, points in POINTS.items():
        length = max(point.offset for point in points.values()) + 4
        models = (struct.pack(">HH", *head) + b"\0\x01" * head[1] for head in ((1, 66), (model_id, length)))
        yield b"SunS" + b"".join(models) + b"\xff\xff\0\0"


@target(_sunspec_images, ModbusError)
def sunspec(data: bytes) -> None:
    async def read_all() -> None:
        chain = await Chain.of(cast(Unit, _RegisterImage(data)))
        await chain.nameplate()
        for model_id in filter(chain.first, POINTS):
            model = await chain.read(model_id)
            assert all(math.isfinite(model[name] or 0) for name in POINTS[model_id])

    finish(read_all())


def _sml_frames() -> Iterator[bytes]:
    for is_locked in (False, True):
        yield SimulatedSmlMeter(_ADDRESS, lambda: (400.0, -200.0, 0.0), locked=is_locked).frame()


def _use(registers: Registers) -> object:
    return registers.import_wh, registers.export_wh, registers.currents_a, registers.needs_pin


@target(lambda: [frame[8:-8] for frame in _sml_frames()], SmlError)
def sml(data: bytes) -> None:
    """Inside the checksum."""
    _use(Registers.of(data))


@target(lambda: [b"".join(_sml_frames()), next(_sml_frames()).hex(" "), framed(b"\x1b" * 4)], InputError)
def sml_frames(data: bytes) -> None:
    in_pieces = FrameReader()
    pieces = (data[at : at + 50] for at in range(0, len(data), 50))
    assert FrameReader().feed(data) == [frame for piece in pieces for frame in in_pieces.feed(piece)]
    for registers in read_dump(as_file(data)).frames:
        _use(registers)


class _Connection:
    async def send(self, message: str) -> None:
        """The endpoint answers thus for any error that it did not foresee."""
        assert InternalError.default_description not in message
        message.encode()


def _ocpp_talks() -> Iterator[bytes]:
    socket, at = {"connectorId": 1}, {"timestamp": "2026-01-05T18:00:00Z"}
    samples = [
        {"value": "1.5", "unit": "kWh"},
        {"value": "16", "measurand": "Current.Import", "phase": "L1"},
        {"value": "3680", "measurand": "Power.Active.Import"},
        {"value": "OCMF|{}|{}", "format": "SignedData"},
    ]
    values = [at | {"sampledValue": samples}]
    keys = '{"meters": [{"connectorId": 1, "publicKey": "ab"}]}'
    calls: list[tuple[str, dict[str, Any]]] = [
        ("StatusNotification", socket | {"status": "Charging", "errorCode": "OtherError"}),
        ("StartTransaction", socket | at | {"idTag": "tag", "meterStart": 1000}),
        ("MeterValues", socket | {"transactionId": 5, "meterValue": values}),
        ("StopTransaction", {"transactionId": 5, "meterStop": 2000, "transactionData": values}),
        ("DataTransfer", {"vendorId": "v", "messageId": "setMeterConfiguration", "data": keys}),
        ("BootNotification", {"chargePointVendor": "v", "chargePointModel": "m"}),
        ("Authorize", {"idTag": "tag"}),
    ]
    frames = [[2, str(number), *call] for number, call in enumerate(calls)]
    yield from (joined(*frames[:4]), joined(*frames[4:], [3, "1", {}], [4, "2", "NotSupported", "", {}]))


@target(_ocpp_talks, NotOcpp)
def ocpp(data: bytes) -> None:
    async def talk() -> None:
        station = Station(None, Hooks(lambda *_: True, lambda *_: None, lambda *_: None))
        settings = OcppChargerSettings(driver="ocpp", station_id="station", without_password=True)
        charger = station.chargers[1] = OcppCharger("garage", settings, lambda: None)
        charger.connected()
        endpoint = Endpoint("station", _Connection(), station)
        for message in data.split(BREAK):
            await endpoint.take(message.decode(errors="replace"))
            _require_finite(reading := charger.read())
            f"{reading.problem}{charger.memory.tag}{[each.data for each in charger.signed]}".encode()

    finish(talk())


@target(lambda: [joined("Current,Power", "8", "5", "3", "10", "true")])
def ocpp_settings(data: bytes) -> None:
    values = data.decode(errors="replace").split(BREAK.decode())
    for first in range(len(CAPABILITY_KEYS)):
        Capabilities.of(dict(zip(list(CAPABILITY_KEYS)[first:], values, strict=False)))
