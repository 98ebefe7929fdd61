"""A grid meter that follows a register map."""

import math
import time
from collections.abc import Callable

from clscore.causes import Cause
from steuerbox.devices.modbus.bus import ModbusError, Unit
from steuerbox.devices.modbus.polling import Polled
from steuerbox.devices.modbus.registers import blocks_of
from steuerbox.devices.modbus.schema import MeterMap
from steuerbox.devices.modbus.values import Values, identify, refresh
from steuerbox.model.readings import MeterReading

Phases = tuple[float, float, float]

POLL_S = 1.0
STALE_S = 6.0


class PolledMeter(Polled[MeterReading]):
    _reading = MeterReading()

    def read(self) -> MeterReading:
        if not self._online:
            return MeterReading(problem=self._cause)
        if time.monotonic() - (self._reading.measured_at_s or -math.inf) > STALE_S:
            return MeterReading(problem=Cause("modbus.stale", "{unit} gives no fresh value", unit=self.unit))
        return self._reading

    async def _step(self) -> None:
        await self._poll()
        self._completed_round()
        self._announce()
        await self._rest(POLL_S)


class MappedMeter(PolledMeter):
    def __init__(
        self, unit: Unit, device: MeterMap, is_reversed: bool, on_change: Callable[[], None]
    ) -> None:
        super().__init__(unit, on_change)
        self.serial: str | None = None
        self._map = device
        self._sign = -1 if is_reversed else 1
        self._blocks = blocks_of(device.meter.registers(), device.line.longest_read)

    async def _identify(self) -> None:
        self.serial = await identify(self.unit, self._map)

    async def _poll(self) -> None:
        values, meter, asked_at = Values(math.inf), self._map.meter, time.monotonic()
        for block in self._blocks:
            await refresh(self.unit, block, values)
        if (power_w := values.total(meter.power_w)) is None:
            raise ModbusError(
                Cause(
                    "modbus.no-power",
                    "{unit} gives no power in register {register}",
                    unit=self.unit,
                    register=meter.power_w[0].address,
                )
            )
        currents_a = signed(
            values.per_phase(meter.currents_a), values.per_phase(meter.phase_power_w), self._sign
        )
        import_wh, export_wh = (values.total(meter.import_wh), values.total(meter.export_wh))[:: self._sign]
        self._reading = MeterReading(
            online=True,
            power_w=self._sign * float(power_w),
            currents_a=currents_a,
            import_wh=import_wh,
            export_wh=export_wh,
            measured_at_s=asked_at,
        )


def signed(currents_a: Phases | None, phase_w: Phases | None, sign: int) -> Phases | None:
    """Most meters give currents without a direction. If nothing tells it, they count as import."""
    if currents_a is None:
        return None
    if phase_w is None:
        first, second, third = currents_a if sign > 0 else map(abs, currents_a)
    else:
        first, second, third = (
            -abs(a) if sign * w < 0 else abs(a) for a, w in zip(currents_a, phase_w, strict=True)
        )
    return (first, second, third)
