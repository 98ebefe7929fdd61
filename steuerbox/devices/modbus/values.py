"""Reads the registers of a map, remembers their values, and checks who is answering."""

import math
import time
from collections.abc import Sequence
from decimal import Decimal

from clscore.causes import Cause
from steuerbox.config.modbus import ModbusSettings
from steuerbox.devices.modbus.bus import Buses, ModbusError, RegisterRefused, Table, Unit
from steuerbox.devices.modbus.registers import Block, Condition, Register, Value, blocks_of
from steuerbox.devices.modbus.schema import ChargerMap, MeterMap, PerPhase


class Stranger(ModbusError):
    """Something answers, but not the device that was configured."""


class Values:
    """A register that is briefly without a value keeps its last one, until that is stale."""

    def __init__(self, stale_s: float) -> None:
        self._stale_s = stale_s
        # By identity: hashing a model in every cycle is slow, and a map outlives its values.
        self._seen: dict[int, tuple[Value, float]] = {}

    def take(self, register: Register, value: Value, now: float) -> None:
        if value is not None:
            self._seen[id(register)] = (value, now)

    def forget(self) -> None:
        self._seen.clear()

    def read_at(self, register: Register) -> float:
        return self._seen.get(id(register), (None, -math.inf))[1]

    def get(self, register: Register | None) -> Value:
        value, read_at = self._seen.get(id(register), (None, -math.inf))
        return value if time.monotonic() - read_at < self._stale_s else None

    def number(self, register: Register | None) -> Decimal | None:
        value = self.get(register)
        return value if isinstance(value, Decimal) else None

    def holds(self, condition: Condition) -> bool | None:
        value = self.get(condition)
        return None if value is None else condition.holds(value)

    def total(self, registers: Sequence[Register] | None) -> Decimal | None:
        numbers = [number for each in registers or () if (number := self.number(each)) is not None]
        return sum(numbers, Decimal(0)) if registers and len(numbers) == len(registers) else None

    def per_phase(self, registers: PerPhase | None) -> tuple[float, float, float] | None:
        """A device that is built for one phase may have no value for the others."""
        if registers is None:
            return None
        first, second, third = map(self.number, registers)
        if first is None or (second is None) != (third is None):
            return None
        return (float(first), float(second or 0), float(third or 0))


def as_float(number: Decimal | None) -> float | None:
    return None if number is None else float(number)


def unit_for(buses: Buses, settings: ModbusSettings, device: ChargerMap | MeterMap) -> Unit:
    line = device.line
    return buses.unit(settings, line.unit, line.baud, line.serial_format, line.gap_s)


async def read_block(unit: Unit, block: Block) -> list[tuple[Register, Value]]:
    first = block.registers[0]
    source = unit if first.unit is None else Unit(unit.bus, first.unit)
    try:
        words = await source.read(Table(first.table), block.address, block.length)
    except RegisterRefused:
        return [(each, None) for each in block.registers]
    return [
        (each, each.decode(words[each.address - block.address :][: each.count])) for each in block.registers
    ]


async def refresh(unit: Unit, block: Block, values: Values) -> None:
    for register, value in await read_block(unit, block):
        values.take(register, value, time.monotonic())


async def read_one(unit: Unit, register: Register) -> Value:
    return (await read_block(unit, blocks_of([register], 1)[0]))[0][1]


async def identify(unit: Unit, device: ChargerMap | MeterMap, wanted_serial: str | None = None) -> str | None:
    """Returns the serial number. Raises Stranger."""
    for condition in device.identity:
        if not condition.holds(value := await read_one(unit, condition)):
            found = "has no value" if value is None else f"reads {value}"
            raise Stranger(
                f"{unit} is no {device.name}: register {condition.address} {found}; "
                "`steuerbox device probe` tells what it is"
            )
    value = await read_one(unit, device.serial) if device.serial else None
    serial = None if value in (None, "") else str(value)
    if wanted_serial not in (None, serial):
        raise Stranger(
            Cause(
                "modbus.wrong-serial",
                "{unit} has serial {found}, not {expected}; "
                "correct its address or serial in the configuration",
                unit=unit,
                found=serial or "none",
                expected=wanted_serial,
            )
        )
    return serial
