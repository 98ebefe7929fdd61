"""Heidelberg Energy Control, and Amperfied's connect models that grew out of it."""

import math
import time

from clslab.devices.modbus.server import Refused
from clslab.devices.modbus.station import ModbusStation
from clslab.devices.modbus.words import Registers, row, u16, u32


class Heidelberg(ModbusStation):
    unit = 1
    fed_by_reads = True
    gap_s = 0.09
    layout = 0x0108
    standby_allowed = True
    _asked_at = -math.inf

    def power_on(self) -> None:
        self.limit_a, self.failsafe_a, self.timeout_s, self.standby_allowed = 0.0, 0.0, 15.0, True

    def feed(self) -> None:
        if time.monotonic() - self._asked_at < self.gap_s:
            self.note("two requests came within 100 ms")
        self._asked_at = time.monotonic()
        super().feed()

    def registers(self, function: int) -> Registers:
        if function == 3:
            return {
                257: u16(self.timeout_s * 1000),
                261: u16(self.limit_a * 10),
                262: u16(self.failsafe_a * 10),
            }
        pilot = 2 if not self.car else 4 if self.car.full else 6
        return {
            4: u16(self.layout),
            5: u16(11 if self.has_fault else pilot + bool(self.offered_a)),
            **row(6, (u16(each * 10) for each in self.currents_a), 1),
            **row(9, map(u16, (250, 230, 230, 230, 1, self.power_w)), 1),
            15: u32(self.charge_wh),
            17: u32(self.meter_wh),
            100: u16(self.max_a),
            101: u16(6),
        }

    def store(self, address: int, words: list[int]) -> None:
        match address, words:
            case 257, [milliseconds]:
                self.timeout_s = milliseconds / 1000
            case 258, [0 | 4 as standby]:
                self.standby_allowed = not standby
            case 261, [tenths] if tenths == 0 or 60 <= tenths <= 160:
                self.limit_a = tenths / 10
            case 262, [tenths] if tenths == 0 or 60 <= tenths <= 160:
                self.failsafe_a = tenths / 10
            case _:
                raise Refused


class Amperfied(Heidelberg):
    unit = 255
    gap_s = 0.0
    layout = 0x0202

    def registers(self, function: int) -> Registers:
        return super().registers(function) | {501 if function == 3 else 5001: u16(self.phases)}

    def store(self, address: int, words: list[int]) -> None:
        if address == 501 and words in ([1], [3]):
            self.switch_phases(words[0])
        else:
            super().store(address, words)
