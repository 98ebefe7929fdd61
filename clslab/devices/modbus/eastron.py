"""Eastron SDM630."""

from clslab.devices.car import VOLTS
from clslab.devices.modbus.appliance import GridMeter
from clslab.devices.modbus.server import Refused
from clslab.devices.modbus.words import answer, f32, row


class Sdm630(GridMeter):
    protocol = "modbus"

    def fetch(self, function: int, address: int, count: int) -> list[int]:
        if function != 4 or count > 60:
            raise Refused
        phase_w = self.measured_w
        registers = {
            **row(0, [f32(VOLTS)] * 3),
            **row(6, (f32(abs(each) / VOLTS) for each in phase_w)),
            **row(12, map(f32, phase_w)),
            52: f32(sum(phase_w)),
            **row(70, map(f32, (50, self.import_wh / 1000, self.export_wh / 1000))),
        }
        return answer(registers, address, count)
