"""Alfen Eve with one socket. Its safe current and its time come from the installer's tool."""

import struct
import time

from clslab.devices.modbus.server import Device, Refused
from clslab.devices.modbus.station import ModbusStation
from clslab.devices.modbus.words import Registers, answer, f32, pack, row, text, u16, u32


class _Product:
    def __init__(self, socket: ModbusStation) -> None:
        self._socket = socket

    def read(self, function: int, address: int, count: int) -> list[int]:
        registers = {
            117: text("Alfen NV", 5),
            157: text(f"ACE{self._socket.serial}", 11),
            1100: f32(self._socket.max_a),
            1105: u16(1),
        }
        return answer(registers if function == 3 else {}, address, count)

    def write(self, function: int, address: int, values: list[int]) -> None:
        raise Refused


class Alfen(ModbusStation):
    unit = 1
    write_functions = (16,)

    def units(self) -> dict[int, Device]:
        return {1: self, 200: _Product(self)}

    def power_on(self) -> None:
        self.limit_a, self.failsafe_a, self.timeout_s, self.tripped = 0.0, 6.0, 60.0, True

    def registers(self, function: int) -> Registers:
        if function != 3:
            return {}
        pilot = "A" if not self.car else ("C" if self.power_w else "B") + ("2" if self.offered_a else "1")
        return {
            **row(320, map(f32, self.currents_a)),
            344: f32(self.power_w),
            374: pack("d", self.meter_wh),
            1200: u16(1),
            1201: text("F" if self.has_fault else pilot, 5),
            1206: f32(self.offered_a),
            1208: u32(0 if self.tripped else self.fed_at + self.timeout_s - time.monotonic()),
            1210: f32(self.limit_a),
            1212: f32(self.failsafe_a),
            1214: u16(not self.tripped),
            1215: u16(self.phases),
        }

    def store(self, address: int, words: list[int]) -> None:
        match address, words:
            case 1210, [high, low]:
                self.limit_a = round(struct.unpack(">f", struct.pack(">HH", high, low))[0], 4)
                self.feed()
            case 1215, [1 | 3 as phases]:
                self.switch_phases(phases)
            case _:
                raise Refused
