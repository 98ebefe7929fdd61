"""Bender's charge controller, as in a Mennekes Amtron Professional."""

from clslab.devices.car import VOLTS
from clslab.devices.modbus.server import Refused
from clslab.devices.modbus.station import ModbusStation
from clslab.devices.modbus.words import Registers, row, text, u16, u32


class Bender(ModbusStation):
    write_functions = (16,)
    fed_by_reads = True
    is_old = False

    def registers(self, function: int) -> Registers:
        if function != 3:
            return {}
        totals = {142: text("CC613", 10), 218: u32(self.meter_wh), 220: u32(self.power_w)}
        return {
            100: text("4.52" if self.is_old else "5.22", 2),
            122: u16(5 if self.has_fault else 3 if self.power_w else 2 if self.car else 1),
            131: u16(self.failsafe_a),
            132: u16(self.timeout_s),
            **row(200, (u32(self.meter_wh * share) for share in (0.5, 0.25, 0.25))),
            **row(206, (u32(each * VOLTS) for each in self.currents_a)),
            **row(212, (u32(each * 1000) for each in self.currents_a)),
            **({} if self.is_old else totals),
            706: u16(self.offered_a if self.car else 0),
            716: u32(self.charge_wh),
            1000: u16(self.limit_a),
        }

    def store(self, address: int, words: list[int]) -> None:
        match address, words:
            case 131, [amperes] if amperes <= 32:
                self.failsafe_a = amperes
            case 132, [seconds]:
                self.timeout_s = seconds
            case 1000, [amperes] if amperes <= 32:
                self.limit_a = amperes
            case _:
                raise Refused
