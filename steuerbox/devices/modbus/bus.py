"""One request at a time on each line, whichever drivers share it.

pymodbus builds and reads the frames. Its client is not used, as it hides why a connection failed.
"""

import asyncio
import contextlib
import math
import struct
import time
from enum import StrEnum

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU, bit_message, register_message

from clscore.causes import Cause
from clscore.errors import InputError
from steuerbox.config.modbus import Line, ModbusSettings
from steuerbox.devices.modbus.transport import ModbusError, Transport, Unreachable, open_transport

__all__ = ["Bus", "Buses", "ModbusError", "RegisterRefused", "Table", "Unit", "Unreachable"]

REPLY_TIMEOUT_S = 2.0
RTU_REPLY_TIMEOUT_S = 0.8
"""Short, as an absent unit holds up the whole bus for this long. The time on the wire is added."""
_MOST_BYTES = 1024
_BITS_PER_BYTE = 11
_GATEWAY_CODES = (10, 11)
_REFUSALS = {
    1: Cause("modbus.unknown-function", "unknown function"),
    2: Cause("modbus.no-register", "no such register"),
    3: Cause("modbus.bad-value", "value not allowed"),
    4: Cause("modbus.device-failure", "failure"),
    6: Cause("modbus.busy", "busy"),
}


class Table(StrEnum):
    COIL = "coil"
    DISCRETE = "discrete"
    HOLDING = "holding"
    INPUT = "input"


_READS: dict[Table, type[ModbusPDU]] = {
    Table.COIL: bit_message.ReadCoilsRequest,
    Table.DISCRETE: bit_message.ReadDiscreteInputsRequest,
    Table.HOLDING: register_message.ReadHoldingRegistersRequest,
    Table.INPUT: register_message.ReadInputRegistersRequest,
}


class RegisterRefused(ModbusError):
    """The device is there, and has answered with an exception."""

    def __init__(self, text: str, reason: str) -> None:
        super().__init__(text)
        self.reason = reason


def _unit_at(unit: int, line: Line) -> Cause:
    return Cause("modbus.unit", "unit {unit} at {line}", unit=unit, line=line)


class Bus:
    def __init__(self, line: Line, timeout_s: float | None = None) -> None:
        self.line = line
        self._timeout_s = timeout_s or (RTU_REPLY_TIMEOUT_S if line.rtu else REPLY_TIMEOUT_S)
        self._byte_s = _BITS_PER_BYTE / line.baud if line.rtu else 0.0
        self._framer = (FramerRTU if line.rtu else FramerSocket)(DecodePDU(False))
        self._turn = asyncio.Lock()
        self._transport: Transport | None = None
        self._transaction = 0
        self._breaks = 0

    async def ask(self, request: ModbusPDU) -> ModbusPDU:
        async with self._turn:
            try:
                reply = await self._exchange(request)
            except BaseException:
                # A late answer must not pass for that of the next request.
                self.close()
                raise
        if not isinstance(reply, ExceptionResponse):
            return reply
        who, code = _unit_at(request.dev_id, self.line), reply.exception_code
        if code in _GATEWAY_CODES:
            raise ModbusError(
                Cause(
                    "modbus.silent-behind-gateway",
                    "the gateway gets no answer from {unit}; check the unit id and the wiring",
                    unit=who,
                )
            )
        reason = _REFUSALS.get(code, f"code {code}")
        raise RegisterRefused(
            Cause(
                "modbus.refuses",
                "{unit} refuses register {register}: {reason}",
                unit=who,
                register=request.address,
                reason=reason,
            ),
            reason,
        )

    @property
    def breaks(self) -> int:
        """How often the other end has closed the line."""
        if self._transport and not self._turn.locked():
            self._close_if_broken(self._transport.reader)
        return self._breaks

    def _close_if_broken(self, reader: asyncio.StreamReader) -> None:
        if reader.at_eof() or reader.exception():
            self._breaks += 1
            self.close()

    def close(self) -> None:
        if self._transport:
            self._transport.close()
        self._transport = None

    async def _exchange(self, request: ModbusPDU) -> ModbusPDU:
        if self._transport:
            self._close_if_broken(self._transport.reader)
        if self._transport is None:
            self._transport = await open_transport(self.line)
        if self.line.rtu:
            await self._await_silence(self._transport.reader)
        else:
            request.transaction_id = self._transaction = self._transaction % 0xFFFF + 1
        try:
            self._transport.write(self._framer.buildFrame(request))
            async with asyncio.timeout(self._timeout_s + (16 + 2 * request.count) * self._byte_s):
                return await self._reply(self._transport.reader, request)
        except TimeoutError:
            hint = (
                Cause("modbus.check-serial", "its power, unit id, wiring and baud rate")
                if self.line.rtu
                else Cause("modbus.check-unit", "the unit id")
            )
            raise ModbusError(
                Cause(
                    "modbus.no-answer",
                    "no answer from unit {unit} at {line}; check {hint}",
                    unit=request.dev_id,
                    line=self.line,
                    hint=hint,
                )
            ) from None
        except (OSError, EOFError):
            self._breaks += 1
            raise ModbusError(
                Cause(
                    "modbus.connection-lost",
                    "{line}: the connection was lost; check that no other controller uses the device",
                    line=self.line,
                )
            ) from None
        except (ModbusException, ValueError, IndexError, struct.error):
            raise ModbusError(
                Cause(
                    "modbus.not-modbus",
                    "{line}: the answer is not Modbus; check port and framing",
                    line=self.line,
                )
            ) from None

    async def _await_silence(self, reader: asyncio.StreamReader) -> None:
        """3.5 characters end a frame. What comes until then is dropped, or it could pass for a reply."""
        with contextlib.suppress(OSError):
            async with asyncio.timeout(max(3.5 * self._byte_s, 0.00175)):
                while await reader.read(_MOST_BYTES):
                    pass

    async def _reply(self, reader: asyncio.StreamReader, request: ModbusPDU) -> ModbusPDU:
        received = b""
        while len(received) < _MOST_BYTES and (self.line.rtu or not any(received[2:4])):
            used, unit, transaction, body = self._framer.decode(received)
            if not body:
                if not (more := await reader.read(_MOST_BYTES)):
                    raise EOFError
                received += more
                continue
            if transaction != request.transaction_id or (self.line.rtu and unit != request.dev_id):
                received = received[used:]
                continue
            reply = self._framer.decoder.decode(body)
            if reply is None or reply.function_code & 0x7F != request.function_code:
                break
            return reply
        raise ValueError


class Unit:
    """One device on a bus. Every method raises ModbusError."""

    def __init__(self, bus: Bus, unit_id: int, gap_s: float = 0.0) -> None:
        self.bus = bus
        self.id = unit_id
        self._gap_s = gap_s
        self._asked_at = -math.inf

    def __str__(self) -> str:
        return _unit_at(self.id, self.bus.line)

    async def read(self, table: Table, address: int, count: int) -> list[int]:
        reply = await self._ask(_READS[table](address=address, count=count, dev_id=self.id))
        are_bits = table in (Table.COIL, Table.DISCRETE)
        values = [int(bit) for bit in reply.bits[:count]] if are_bits else list(reply.registers)
        if len(values) != count:
            raise ModbusError(f"{self} gives {len(values)} values for register {address}, not {count}")
        return values

    async def write(self, address: int, words: list[int], *, as_block: bool = False) -> None:
        """Uses function 6 for one word, unless `as_block` asks for function 16."""
        kind: type[ModbusPDU] = register_message.WriteMultipleRegistersRequest
        if len(words) == 1 and not as_block:
            kind = register_message.WriteSingleRegisterRequest
        await self._ask(kind(address=address, registers=words, dev_id=self.id))

    async def write_coil(self, address: int, closed: bool) -> None:
        await self._ask(bit_message.WriteSingleCoilRequest(address=address, bits=[closed], dev_id=self.id))

    async def rested(self) -> None:
        """Waits out the pause that the device needs between requests, without holding the bus."""
        if (wait_s := self._asked_at + self._gap_s - time.monotonic()) > 0:
            await asyncio.sleep(wait_s)

    async def _ask(self, request: ModbusPDU) -> ModbusPDU:
        await self.rested()
        try:
            return await self.bus.ask(request)
        finally:
            self._asked_at = time.monotonic()


class Buses:
    """Many devices take only one or two connections, and a serial port takes one."""

    def __init__(self, timeout_s: float | None = None) -> None:
        self._timeout_s = timeout_s
        self._buses: dict[object, Bus] = {}

    def unit(
        self,
        settings: ModbusSettings,
        usual_unit: int = 1,
        usual_baud: int = 9600,
        usual_format: str = "8N1",
        gap_s: float = 0.0,
    ) -> Unit:
        line = settings.line(usual_baud, usual_format)
        bus = self._buses.setdefault(line.place, Bus(line, self._timeout_s))
        if bus.line != line:
            raise InputError(
                f"{line}: its devices differ in framing, baud or serial_format; give all of them the same"
            )
        return Unit(bus, usual_unit if settings.unit is None else settings.unit, gap_s)

    async def run(self) -> None:
        """Closes every line when cancelled."""
        try:
            await asyncio.get_running_loop().create_future()
        finally:
            self.close()

    def close(self) -> None:
        for bus in self._buses.values():
            bus.close()
