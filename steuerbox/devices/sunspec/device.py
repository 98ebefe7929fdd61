"""What the SunSpec inverter and battery share: poll, write if need be, and read back."""

import math
import time
from abc import abstractmethod
from collections.abc import Callable
from decimal import Decimal
from typing import Generic

from clscore.causes import Cause
from steuerbox.devices.modbus.bus import Unit
from steuerbox.devices.modbus.polling import Controlled, ReadingT, SetpointT
from steuerbox.devices.sunspec.chain import Chain, Model
from steuerbox.devices.sunspec.holder import Holder, Wanted
from steuerbox.devices.sunspec.models import TRACKERS

POLL_S = 2.0
STALE_S = 10.0

_SCALE_AT, _FIRST_TRACKER, _TRACKER_LENGTH = 4, 10, 20
_NAME_AT, _NAME_LENGTH, _POWER_AT = 1, 8, 11
_DIRECTIONS = {"StCha": 1, "StDisCha": -1}


class SunSpecDevice(Controlled[ReadingT, SetpointT], Generic[ReadingT, SetpointT]):
    def __init__(self, unit: Unit, failsafe_s: int, on_change: Callable[[], None]) -> None:
        super().__init__(unit, on_change)
        self._chain = Chain(unit, {})
        self._holder = Holder(unit, failsafe_s)
        self._control: Model | None = None
        self._polled_at = -math.inf

    @abstractmethod
    def _wanted(self, control: Model, setpoint: SetpointT) -> tuple[Wanted, Wanted]:
        """The control points, and the revert settings."""

    async def _step(self) -> None:
        if time.monotonic() >= self._polled_at + POLL_S or not self._online:
            await self._poll()
        if self._control and (setpoint := self._setpoint):
            wanted, timer = self._wanted(self._control, setpoint)
            if wanted and await self._holder.hold(self._control, wanted, timer):
                self._control = await self._chain.read(self._control.id)
        self._completed_round()
        self._announce()
        await self._rest(self._polled_at + POLL_S - time.monotonic())

    def _why_offline(self) -> str | None:
        return (
            Cause("modbus.stale", "{unit} gives no fresh value", unit=self.unit)
            if self._online
            else self._cause
        )

    def _is_fresh(self) -> bool:
        return self._online and time.monotonic() - self._polled_at < STALE_S

    def _control_problem(self) -> str | None:
        no_timer = "the device has no revert timer, so a setpoint would outlast a dead box"
        return self._holder.complaint or (None if self._holder.has_timer else no_timer)


async def charging_w(chain: Chain) -> Decimal | None:
    """From the battery model, or from the two DC inputs as which hybrid inverters list their battery."""
    if (discharging_w := await chain.value((802, "W"))) is not None:
        return -discharging_w
    if chain.first(TRACKERS) is None:
        return None
    model = await chain.read(TRACKERS)
    flows = [
        direction * model.words[start + _POWER_AT]
        for start in range(_FIRST_TRACKER, len(model.words) - _POWER_AT, _TRACKER_LENGTH)
        if (direction := _DIRECTIONS.get(model.text(start + _NAME_AT, _NAME_LENGTH).split(" ")[0]))
        and model.words[start + _POWER_AT] != 0xFFFF
    ]
    exponent = model.exponent(_SCALE_AT)
    return Decimal(sum(flows)).scaleb(exponent) if flows and exponent is not None else None
