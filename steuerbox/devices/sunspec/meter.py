"""A SunSpec grid meter."""

import time
from collections.abc import Callable

from clscore.causes import Cause
from steuerbox.devices.modbus.bus import ModbusError, Unit
from steuerbox.devices.modbus.meter import Phases, PolledMeter, signed
from steuerbox.devices.sunspec.chain import Chain, Model
from steuerbox.devices.sunspec.models import METERS
from steuerbox.model.readings import MeterReading

_PHASES_OF = {201: 1, 211: 1, 202: 2, 212: 2}


class SunSpecMeter(PolledMeter):
    def __init__(self, unit: Unit, is_reversed: bool, on_change: Callable[[], None]) -> None:
        super().__init__(unit, on_change)
        self._sign = -1 if is_reversed else 1
        self._chain = Chain(unit, {})

    async def _identify(self) -> None:
        self._chain = await Chain.of(self.unit)

    async def _poll(self) -> None:
        asked_at = time.monotonic()
        model = await self._chain.read(self._chain.need("meter", *METERS))
        if (power_w := model["W"]) is None:
            raise ModbusError(Cause("sunspec.no-power", "{unit} gives no power", unit=self.unit))
        self._reading = MeterReading(
            online=True,
            power_w=self._sign * float(power_w),
            currents_a=signed(_per_phase(model, "Aph"), _per_phase(model, "Wph"), self._sign),
            import_wh=model["TotWhImp"],
            export_wh=model["TotWhExp"],
            measured_at_s=asked_at,
        )


def _per_phase(model: Model, stem: str) -> Phases | None:
    values = [model[stem + phase] for phase in "ABC"[: _PHASES_OF.get(model.id, 3)]]
    if None in values:
        return None
    first, second, third = (float(value or 0) for value in [*values, 0, 0][:3])
    return (first, second, third)
