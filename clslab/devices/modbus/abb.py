"""ABB Terra AC. It stops charging when its watchdog runs out."""

from clslab.devices.modbus.server import Refused
from clslab.devices.modbus.station import ModbusStation
from clslab.devices.modbus.words import Registers, pack, row, u16, u32


class AbbTerra(ModbusStation):
    unit = 1
    fed_by_reads = True

    def registers(self, function: int) -> Registers:
        state = 0 if not self.car else 4 if self.power_w else 2 if self.offered_a else 1
        is_reduced = self.limit_a < self.max_a
        return {
            0x4000: pack("Q", self.serial),
            0x4004: u32(0x01_08_00_00),
            0x4006: u32(self.max_a * 1000),
            0x4008: u32(self.has_fault),
            0x400A: u32(0x111 if self.car else 0),
            0x400C: u32(is_reduced << 15 | state << 8),
            0x400E: u32(min(self.limit_a, self.max_a) * 1000),
            **row(0x4010, (u32(each * 1000) for each in self.currents_a)),
            **row(0x4016, [u32(2300)] * 3),
            0x401C: u32(self.power_w),
            0x401E: u32(self.charge_wh),
            0x4020: u16(self.timeout_s),
        }

    def store(self, address: int, words: list[int]) -> None:
        match address, words:
            case 0x4100, [0, milliamps] if milliamps <= 32_000:
                self.limit_a = milliamps / 1000
            case 0x4106, [seconds] if seconds >= 10:
                self.timeout_s = seconds
            case _:
                raise Refused
