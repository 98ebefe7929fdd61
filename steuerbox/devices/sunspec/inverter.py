"""A SunSpec PV inverter: its production, and a limit through model 123 or 704."""

import time
from collections.abc import Callable
from decimal import Decimal

from clscore.causes import Cause
from steuerbox.config.devices import InverterSettings
from steuerbox.devices.modbus.bus import Unit
from steuerbox.devices.modbus.values import as_float
from steuerbox.devices.sunspec.chain import Chain, Model
from steuerbox.devices.sunspec.device import SunSpecDevice, charging_w
from steuerbox.devices.sunspec.holder import Wanted, percent_of
from steuerbox.devices.sunspec.models import INVERTERS, STORAGE
from steuerbox.model.readings import InverterReading
from steuerbox.model.setpoints import InverterSetpoint

_PERCENT = "WMaxLimPct"
_ENABLE = {123: "WMaxLim_Ena", 704: "WMaxLimPctEna"}
_ASLEEP, _FAULT = (1, 2, 8), 7


class SunSpecInverter(SunSpecDevice[InverterReading, InverterSetpoint]):
    def __init__(self, unit: Unit, settings: InverterSettings, on_change: Callable[[], None]) -> None:
        super().__init__(unit, settings.failsafe_s, on_change)
        self._settings = settings
        self._max_w: Decimal | None = None
        self._produced_w: Decimal | None = None
        self._produced_wh: Decimal | None = None
        self._has_fault = False

    def read(self) -> InverterReading:
        if not self._is_fresh():
            return InverterReading(problem=self._why_offline())
        limit_w = None
        if (control := self._control) and self._max_w and control[_ENABLE[control.id]] == 1:
            percent = control[_PERCENT]
            limit_w = None if percent is None else float(percent * self._max_w / 100)
        problem = (
            Cause("sunspec.fault", "the inverter reports a fault; see its display")
            if self._has_fault
            else None
        )
        if control and not self._max_w:
            problem = Cause(
                "sunspec.no-rating",
                "the inverter does not tell its rating, so it cannot be limited; set max_w",
            )
        return InverterReading(
            online=True,
            problem=self._control_problem() or problem,
            produced_w=as_float(self._produced_w),
            produced_wh=self._produced_wh,
            max_w=as_float(self._max_w),
            can_limit=bool(control and self._max_w),
            accepted_limit_w=limit_w,
            refused=self._holder.complaint is not None,
        )

    async def _identify(self) -> None:
        self._chain = await Chain.of(self.unit)
        self._chain.need("inverter", *INVERTERS)
        rating = await self._chain.value((121, "WMax"), (702, "WMax"), (120, "WRtg"), (702, "WMaxRtg"))
        self._max_w = rating or (Decimal(str(self._settings.max_w)) if self._settings.max_w else None)
        await self._poll()

    async def _poll(self) -> None:
        chain, asked_at = self._chain, time.monotonic()
        model = await chain.read(chain.need("inverter", *INVERTERS))
        power_w, energy_wh = model["W"], model["WH"] or model["TotWhInj"]
        if power_w is None and model["St"] in _ASLEEP:
            power_w = Decimal(0)
        # A hybrid inverter's AC side also carries its battery.
        if (
            power_w is not None
            and chain.first(*STORAGE)
            and (battery_w := await charging_w(chain)) is not None
        ):
            power_w, energy_wh = max(Decimal(0), power_w + battery_w), None
        control_id = chain.first(*_ENABLE)
        self._control = await chain.read(control_id) if control_id else None
        self._produced_w, self._produced_wh, self._has_fault = power_w, energy_wh, model["St"] == _FAULT
        self._polled_at = asked_at

    def _wanted(self, control: Model, setpoint: InverterSetpoint) -> tuple[Wanted, Wanted]:
        enable, revert_s = _ENABLE[control.id], Decimal(self._settings.failsafe_s)
        if not self._max_w:
            return {}, {}
        if setpoint.limit_w is None:
            return {enable: Decimal(0)}, {}
        percent = percent_of(control, _PERCENT, max(0.0, setpoint.limit_w), self._max_w)
        timer = {"WMaxLimPct_RvrtTms": revert_s}
        if control.id == 704:
            timer = {"WMaxLimPctEnaRvrt": Decimal(0), "WMaxLimPctRvrtTms": revert_s}
        return {_PERCENT: percent, enable: Decimal(1)}, timer

    def _news(self, reading: InverterReading) -> object:
        return (reading.online, reading.problem, reading.accepted_limit_w is None)
