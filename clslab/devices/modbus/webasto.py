"""Webasto Next and Vestel EVC04, which share addresses but not their meaning."""

from clslab.devices.modbus.server import Refused
from clslab.devices.modbus.station import ModbusStation
from clslab.devices.modbus.words import Registers, row, u16, u32


class WebastoNext(ModbusStation):
    def registers(self, function: int) -> Registers:
        currents = row(1008, (u16(each * 1000) for each in self.currents_a))
        if function == 4:
            return currents
        state = 0 if not self.car else 3 if self.power_w else 4
        return currents | {
            1000: u16(7 if self.has_fault else state),
            1001: u16(bool(self.power_w)),
            1004: u16(3 if self.car else 1),
            1020: u32(self.power_w),
            1036: u32(self.meter_wh),
            1104: u16(self.max_a),
            1502: u16(self.charge_wh),
            2000: u16(self.failsafe_a),
            2002: u16(self.timeout_s),
        }

    def store(self, address: int, words: list[int]) -> None:
        match address, words:
            case 2000, [amperes] if amperes <= 32:
                self.failsafe_a = amperes
            case 2002, [seconds]:
                self.timeout_s = seconds
                self.feed()
            case 5004, [amperes] if amperes <= 32:
                self.limit_a = amperes
            case 6000, [1]:
                self.feed()
            case _:
                raise Refused


class Vestel(WebastoNext):
    write_functions = (6,)

    def registers(self, function: int) -> Registers:
        if function == 3:
            return {
                405: u16(self.phases == 3),
                2000: u16(self.failsafe_a),
                2002: u16(self.timeout_s),
                5004: u16(self.limit_a),
            }
        state = 0 if not self.car else 2 if self.power_w else 4 if self.offered_a else 3
        return {
            404: u16(1),
            1000: u16(8 if self.has_fault else state),
            1001: u16(bool(self.power_w)),
            1004: u16(3 if self.car else 1),
            **row(1008, (u16(each * 1000) for each in self.currents_a)),
            **row(1014, [u16(230)] * 3),
            1020: u32(self.power_w),
            1036: u32(self.meter_wh // 100),
            1104: u16(self.max_a),
            1502: u32(self.charge_wh),
        }

    def store(self, address: int, words: list[int]) -> None:
        if address == 405 and words in ([0], [1]):
            self.switch_phases(3 if words[0] else 1)
        else:
            super().store(address, words)
