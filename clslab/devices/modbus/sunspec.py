"""SunSpec devices: a PV inverter, a battery with its own inverter, and a grid meter."""

import math
import time
from abc import abstractmethod
from pathlib import Path

from clscore.address import Address
from clslab.devices.car import VOLTS
from clslab.devices.device import Figures, Phases, Wiring
from clslab.devices.modbus.appliance import Appliance, GridMeter
from clslab.devices.modbus.server import ILLEGAL_VALUE, Refused
from clslab.devices.modbus.words import Registers, row, text, u16, u32

_BASE = 40_000
_LENGTHS = {1: 66, 103: 50, 121: 30, 123: 24, 124: 24, 203: 105, 802: 62}
_SOLAR_NOON_UTC_H, _HALF_DAY_H = 11.3, 6.0


class SunSpec(Appliance):
    """Whatever a model leaves out reads as 0xFFFF."""

    product: str

    @abstractmethod
    def models(self) -> dict[int, Registers]:
        """Addresses are offsets from the model's id."""

    def set_points(self, model: int, points: dict[int, int]) -> None:
        raise Refused

    def fetch(self, function: int, address: int, count: int) -> list[int]:
        image = text("SunS", 2)
        for model, registers in self._all_models().items():
            words = [model, _LENGTHS[model]] + [0xFFFF] * _LENGTHS[model]
            for offset, value in registers.items():
                words[offset : offset + len(value)] = value
            image += words
        image += [0xFFFF, 0]
        if function != 3 or not _BASE <= address <= _BASE + len(image) - count:
            raise Refused
        return image[address - _BASE :][:count]

    def store(self, address: int, words: list[int]) -> None:
        offset = address - _BASE - 2
        for model in self._all_models():
            if 0 <= offset < _LENGTHS[model] + 2:
                return self.set_points(model, dict(enumerate(words, offset)))
            offset -= _LENGTHS[model] + 2
        raise Refused

    def _all_models(self) -> dict[int, Registers]:
        common = {
            2: text("Steuerbox Lab", 16),
            18: text(self.product, 16),
            34: [0] * 16,
            50: text("90000003", 16),
        }
        return {1: common} | self.models()


class _Controls:
    """The writable points of a model. The mode falls to 0 when nothing was written for the revert time."""

    def __init__(self, defaults: dict[int, int], mode_at: int, revert_at: int) -> None:
        self._defaults, self._mode_at, self._revert_at = defaults, mode_at, revert_at
        self._points = dict(defaults)
        self._written_at = 0.0

    def reset(self) -> None:
        self._points = dict(self._defaults)

    def take(self, points: dict[int, int]) -> None:
        if not points.keys() <= self._defaults.keys():
            raise Refused
        self._points = self.points | points
        self._written_at = time.monotonic()

    @property
    def points(self) -> dict[int, int]:
        if 0 < self._points[self._revert_at] <= time.monotonic() - self._written_at:
            self._points[self._mode_at] = 0
        return self._points

    @property
    def registers(self) -> Registers:
        return {offset: [word] for offset, word in self.points.items()}


class PvInverter(SunSpec):
    product = "PV inverter"

    def __init__(self, listen: Address | Path, peak_w: float) -> None:
        super().__init__(listen)
        self.peak_w = peak_w
        self.produced_wh = 9_000_000.0
        self.controls = _Controls({5: 10_000, 7: 0, 9: 0}, mode_at=9, revert_at=7)
        self._sun_w: float | None = None

    def set_power(self, power_w: float) -> None:
        """What the sun gives from now on, in place of a clear day by the clock."""
        self._sun_w = power_w

    def reboot(self) -> None:
        super().reboot()
        self.controls.reset()

    @property
    def limit_w(self) -> float | None:
        points = self.controls.points
        return points[5] * self.peak_w / 10_000 if points[9] else None

    @property
    def produced_w(self) -> float:
        from_noon_h = time.time() / 3600 % 24 - _SOLAR_NOON_UTC_H
        clear_w = 0.8 * self.peak_w * max(0, math.cos(from_noon_h / _HALF_DAY_H * math.pi / 2))
        limit_w = self.limit_w
        return min(
            clear_w if self._sun_w is None else self._sun_w, self.peak_w if limit_w is None else limit_w
        )

    @property
    def phase_w(self) -> Phases:
        return _evenly(-self.produced_w)

    def view(self) -> Figures:
        return {"protocol": "sunspec", "limit_w": self.limit_w, "power_w": -round(self.produced_w)}

    def pass_time(self, hours: float) -> None:
        self.produced_wh += self.produced_w * hours

    def models(self) -> dict[int, Registers]:
        state = 2 if not self.produced_w else 5 if self.produced_w == self.limit_w else 4
        return {
            103: {
                14: u16(self.produced_w),
                15: u16(0),
                24: u32(self.produced_wh),
                26: u16(0),
                38: u16(state),
            },
            121: {2: u16(self.peak_w / 10), 22: u16(1)},
            123: self.controls.registers | {23: u16(-2)},
        }

    def set_points(self, model: int, points: dict[int, int]) -> None:
        if model != 123 or points.get(5, 0) > 10_000 or points.get(9, 0) > 1:
            raise Refused(ILLEGAL_VALUE)
        self.controls.take(points)


class HomeBattery(SunSpec):
    """Keeps the grid connection at 0 W, as far as its bounds allow."""

    product = "Battery"

    def __init__(self, listen: Address | Path, wiring: Wiring, capacity_wh: float, max_w: float) -> None:
        super().__init__(listen)
        self.capacity_wh = capacity_wh
        self.stored_wh = capacity_wh / 2
        self.max_w = max_w
        self.power_w = 0.0
        """Positive while it charges."""
        self.controls = _Controls({5: 0, 12: 10_000, 13: 10_000, 15: 0, 17: 0}, mode_at=5, revert_at=15)
        self._wiring = wiring

    def reboot(self) -> None:
        super().reboot()
        self.controls.reset()

    @property
    def phase_w(self) -> Phases:
        return _evenly(self.power_w)

    def view(self) -> Figures:
        least_w, most_w = self._bounds_w()
        return {
            "protocol": "sunspec",
            "limit_w": most_w,
            "min_w": least_w,
            "power_w": round(self.power_w),
            "soc_percent": round(100 * self.stored_wh / self.capacity_wh, 1),
        }

    def pass_time(self, hours: float) -> None:
        self.stored_wh = min(self.capacity_wh, max(0, self.stored_wh + self.power_w * hours))
        least_w, most_w = self._bounds_w()
        power_w = surplus_w = -sum(self._wiring.grid_w(without=self))
        if least_w is not None:
            may_import = self.controls.points[17]
            power_w = max(power_w, least_w if may_import else min(least_w, max(0, surplus_w)))
        if most_w is not None:
            power_w = min(power_w, most_w)
        room_w = self.max_w * (self.stored_wh < self.capacity_wh)
        self.power_w = max(-self.max_w * (self.stored_wh > 0), min(power_w, room_w))

    def models(self) -> dict[int, Registers]:
        soc = u16(1000 * self.stored_wh / self.capacity_wh)
        return {
            124: self.controls.registers | {2: u16(self.max_w), 8: soc, 18: u16(0), 22: u16(-1), 25: u16(-2)},
            802: {
                3: u16(self.capacity_wh / 10),
                11: soc,
                47: u16(-self.power_w),
                53: u16(1),
                56: u16(-1),
                63: u16(0),
            },
        }

    def set_points(self, model: int, points: dict[int, int]) -> None:
        discharge, charge = (_signed((self.controls.points | points)[offset]) for offset in (12, 13))
        if model != 124 or max(abs(discharge), abs(charge)) > 10_000 or charge + discharge < 0:
            raise Refused(ILLEGAL_VALUE)
        self.controls.take(points)

    def _bounds_w(self) -> tuple[float | None, float | None]:
        points = self.controls.points
        return (
            -_signed(points[12]) * self.max_w / 10_000 if points[5] & 2 else None,
            _signed(points[13]) * self.max_w / 10_000 if points[5] & 1 else None,
        )


class SunSpecGridMeter(SunSpec, GridMeter):
    product = "Meter"
    protocol = "sunspec"

    def models(self) -> dict[int, Registers]:
        phase_w = self.measured_w
        # As on real meters, the scale factor moves with the value.
        exponent = int(max(abs(sum(phase_w)), *map(abs, phase_w)) > 30_000)
        meter = {
            **row(3, (u16(abs(each) / VOLTS * 100) for each in phase_w), 1),
            6: u16(-2),
            **row(18, (u16(each / 10**exponent) for each in (sum(phase_w), *phase_w)), 1),
            22: u16(exponent),
            38: u32(self.export_wh),
            46: u32(self.import_wh),
            54: u16(0),
        }
        return {203: meter}


def _signed(word: int) -> int:
    return word - 0x10000 if word & 0x8000 else word


def _evenly(power_w: float) -> Phases:
    return (power_w / 3, power_w / 3, power_w / 3)
