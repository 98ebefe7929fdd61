"""Tries every register map, and SunSpec, on one Modbus line."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from clscore.causes import at_place
from steuerbox.config.modbus import Line, ModbusSettings
from steuerbox.devices.findings import CHECK_WIRING, FoundDevice, ProbeResult, Table, charger_limits
from steuerbox.devices.modbus.bus import Bus, ModbusError, Unit, Unreachable
from steuerbox.devices.modbus.catalogue import map_files, read_map
from steuerbox.devices.modbus.charger import ModbusCharger
from steuerbox.devices.modbus.descriptor import ModbusChargerSettings
from steuerbox.devices.modbus.meter import MappedMeter
from steuerbox.devices.modbus.schema import ChargerMap, LineHabits, MeterMap
from steuerbox.devices.modbus.values import Stranger
from steuerbox.devices.sunspec.probe import CHECK_SIGN, probe_sunspec

_TIMEOUT_S = 1.5
_MOST_SILENCES = 2
_SUNSPEC_UNITS = (1, 126, 71, 200, 240)
"""The usual one, SMA's, Kostal's, and those of a meter behind a Fronius."""


class _Try(NamedTuple):
    line: Line
    unit: int
    model: str | None
    """None: SunSpec."""


class ModbusProbe:
    def __init__(self, given: ModbusSettings, maps_dir: Path | None) -> None:
        self._given = given
        self._maps = {model: read_map(path) for model, path in map_files(maps_dir).items()}
        self._silences: dict[tuple[Line, int], int] = {}
        self._answering: list[tuple[Line, int]] = []
        self._bus: Bus | None = None
        self.is_open = False
        """Whether the port or the connection could be opened at all."""

    async def run(self) -> ProbeResult:
        result, cause = ProbeResult(), "nothing answers"
        try:
            for tries in self._rounds():
                for each in tries:
                    # A gateway may have more behind it, but a wallbox's other units are not worth the wait.
                    if each.model is None and any(found.kind == "charger" for found in result.findings):
                        continue
                    try:
                        _add(result, await self._try(each))
                    except Unreachable as error:
                        cause = str(error)
                        if self._given.address:
                            return (
                                result if result.findings else ProbeResult(causes=[at_place("Modbus", cause)])
                            )
                if result.findings:
                    return result
        finally:
            if self._bus:
                self._bus.close()
        if self._answering:
            units = ", ".join(sorted({str(unit) for _, unit in self._answering}))
            cause = f"unit {units} at {self._given.place} answers, but fits no register map, nor SunSpec"
        elif self.is_open:
            cause = f"no unit answers at {self._given.place}; switch Modbus on, or give its --unit"
        return ProbeResult(causes=[at_place("Modbus", cause)])

    def _rounds(self) -> Iterator[list[_Try]]:
        """First each make as it leaves the factory, then each on the others' settings."""
        usual = [self._usual(model, device.line) for model, device in self._maps.items()]
        usual += [self._usual(None, LineHabits(unit=unit)) for unit in _SUNSPEC_UNITS]
        usual = list(dict.fromkeys(usual))
        framings = [usual]
        if self._given.address and "framing" not in self._given.model_fields_set:
            framings.append([each._replace(line=Line(self._given.address, rtu=True)) for each in usual])
        for tries in framings:
            if self._answering:
                return
            yield tries
            places = dict.fromkeys(self._answering)
            crossed = (_Try(*place, model) for place in places for model in (*self._maps, None))
            yield [each for each in crossed if each not in tries]

    def _usual(self, model: str | None, habits: LineHabits) -> _Try:
        unit = habits.unit if self._given.unit is None else self._given.unit
        return _Try(self._given.line(habits.baud, habits.serial_format), unit, model)

    async def _try(self, each: _Try) -> list[FoundDevice]:
        place = (each.line, each.unit)
        is_patient = place in self._answering or self._given.unit is not None
        if self._silences.get(place, 0) >= (len(self._maps) if is_patient else _MOST_SILENCES):
            return []
        unit = self._unit(each)
        try:
            found = await self._look(unit, each)
        except Stranger:
            found = []
        except Unreachable:
            self._silences[place] = len(self._maps)
            raise
        except ModbusError:
            self.is_open = True
            self._silences[place] = self._silences.get(place, 0) + 1
            return []
        self.is_open = True
        self._answering.append(place)
        return found

    def _unit(self, each: _Try) -> Unit:
        """One line is open at a time, as a serial port allows no more."""
        if self._bus is None or self._bus.line != each.line:
            if self._bus:
                self._bus.close()
            self._bus = Bus(each.line, None if each.line.rtu else _TIMEOUT_S)
        gap_s = self._maps[each.model].line.gap_s if each.model else 0.0
        return Unit(self._bus, each.unit, gap_s)

    async def _look(self, unit: Unit, each: _Try) -> list[FoundDevice]:
        way_in = _way_in(each)
        if each.model is None:
            return await probe_sunspec(unit, way_in)
        device: ChargerMap | MeterMap = self._maps[each.model]
        settings = {"driver": "modbus", "model": each.model} | way_in
        if isinstance(device, MeterMap):
            meter = MappedMeter(unit, device, False, lambda: None)
            metered = await meter.look()
            return [FoundDevice("meter", device.name, meter.serial, metered, settings, notes=(CHECK_SIGN,))]
        anonymous = ModbusChargerSettings.model_construct(driver="modbus", model=each.model)
        charger = ModbusCharger(unit, device, anonymous, lambda: None)
        reading = await charger.look()
        settings |= ({"serial": charger.serial} if charger.serial else {}) | charger_limits(reading)
        return [FoundDevice("charger", device.name, charger.serial, reading, settings, notes=(CHECK_WIRING,))]


def _way_in(each: _Try) -> Table:
    line = each.line
    if isinstance(line.place, str):
        return {"serial_port": line.place, "baud": line.baud, "serial_format": line.format, "unit": each.unit}
    return {"address": str(line.place), **({"framing": "rtu"} if line.rtu else {}), "unit": each.unit}


def _add(result: ProbeResult, findings: list[FoundDevice]) -> None:
    """A device that answers to any unit id is listed once."""
    known = {(each.kind, each.product, each.serial) for each in result.findings}
    result.findings += [each for each in findings if (each.kind, each.product, each.serial) not in known]
