"""KEBA P30 and P40 on Modbus TCP."""

import math
import time

from clslab.devices.modbus.server import Refused
from clslab.devices.modbus.station import ModbusStation
from clslab.devices.modbus.words import Registers, row, u32

_READ_GAP_S, _WRITE_GAP_S = 0.5, 5.0
_SLACK_S = 0.01


class KebaP30(ModbusStation):
    write_functions = (6,)
    switch_pause_s = 300.0
    product = 304_111
    firmware = 0x030A3900
    saved = (0.0, 0.0)
    switch_source = 0
    _read_at = _written_at = -math.inf

    def power_on(self) -> None:
        self.limit_a, self.released = 63.0, True
        self.timeout_s, self.failsafe_a = self.saved

    def read(self, function: int, address: int, count: int) -> list[int]:
        if function != 3 or count != 2:
            raise Refused
        if time.monotonic() - self._read_at < _READ_GAP_S - _SLACK_S:
            self.note("two reads came within 0.5 s")
        self._read_at = time.monotonic()
        return super().read(function, address, count)

    def write(self, function: int, address: int, values: list[int]) -> None:
        if time.monotonic() - self._written_at < _WRITE_GAP_S - _SLACK_S:
            self.note("two writes came within 5 s")
        self._written_at = time.monotonic()
        super().write(function, address, values)

    def registers(self, function: int) -> Registers:
        offered_a = self.offered_a if self.car else 0
        return {
            1000: u32(4 if self.has_fault else 3 if self.power_w else 2 if offered_a else 1),
            1004: u32(7 if self.car else 3),
            1006: u32(self.has_fault),
            **row(1008, (u32(each * 1000) for each in self.currents_a)),
            1014: u32(self.serial),
            1016: u32(self.product),
            1018: u32(self.firmware),
            1020: u32(self.power_w * 1000),
            1036: u32(self.meter_wh * 10),
            1100: u32(offered_a * 1000),
            1110: u32(self.max_a * 1000),
            1502: u32(self.charge_wh * 10),
            1550: u32(self.switch_source),
            1552: u32(self.phases == 3),
            1600: u32(self.failsafe_a * 1000),
            1602: u32(self.timeout_s),
        }

    def store(self, address: int, words: list[int]) -> None:
        match address, words:
            case 5004, [milliamps] if 6000 <= milliamps <= 63_000:
                self.limit_a = milliamps / 1000
            case 5014, [0 | 1 as released]:
                self.released = bool(released)
            case 5016, [milliamps] if milliamps == 0 or 6000 <= milliamps <= 32_000:
                self.failsafe_a = milliamps / 1000
            case 5018, [seconds] if seconds == 0 or 5 <= seconds <= 600:
                self.timeout_s = seconds
            case 5020, [1]:
                self.saved = (self.timeout_s, self.failsafe_a)
            case 5050, [source] if source <= 4:
                self.switch_source = source
            case 5052, [0 | 1 as three] if self.switch_source == 3:
                self.switch_phases(3 if three else 1)
            case _:
                raise Refused
        if address <= 5018:
            self.feed()


class KebaP40(KebaP30):
    fed_by_reads = True
    product = 4_212_111
    firmware = 10_300
    fast_charging = False

    def registers(self, function: int) -> Registers:
        return super().registers(function) | {
            1036: u32(self.meter_wh * (10 if self.firmware >= 10_201 else 1)),
            1200: u32(self.fast_charging),
            1552: u32(self.phases),
        }

    def store(self, address: int, words: list[int]) -> None:
        match address, words:
            case 5004, [milliamps] if milliamps == 0 or 6000 <= milliamps <= 32_000:
                self.limit_a = self.max_a if self.fast_charging else milliamps / 1000
            case 5004 | 5014 | 5020, _:
                raise Refused
            case _:
                super().store(address, words)
