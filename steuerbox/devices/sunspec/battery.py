"""A SunSpec battery: its power and state of charge, and bounds on both directions through model 124."""

import time
from collections.abc import Callable
from decimal import Decimal

from steuerbox.config.devices import BatterySettings
from steuerbox.devices.modbus.bus import Unit
from steuerbox.devices.modbus.values import as_float
from steuerbox.devices.sunspec.chain import Chain, Model
from steuerbox.devices.sunspec.device import SunSpecDevice, charging_w
from steuerbox.devices.sunspec.holder import Wanted, percent_of
from steuerbox.devices.sunspec.models import INVERTERS, STORAGE, TRACKERS
from steuerbox.model.readings import BatteryReading
from steuerbox.model.setpoints import BatterySetpoint

_CONTROL = 124
_CHARGE_BOUND, _DISCHARGE_BOUND = 1, 2


class SunSpecBattery(SunSpecDevice[BatteryReading, BatterySetpoint]):
    def __init__(self, unit: Unit, settings: BatterySettings, on_change: Callable[[], None]) -> None:
        super().__init__(unit, settings.failsafe_s, on_change)
        self._settings = settings
        self._power_w: Decimal | None = None
        self._soc_percent: Decimal | None = None
        self._has_allowed_the_grid = False

    def read(self) -> BatteryReading:
        if not self._is_fresh():
            return BatteryReading(problem=self._why_offline())
        accepted = _shown(self._control) if self._control else None
        no_power = "the device does not tell its battery's power" if self._power_w is None else None
        return BatteryReading(
            online=True,
            problem=self._control_problem() or no_power,
            power_w=as_float(self._power_w),
            soc_percent=as_float(self._soc_percent),
            can_control=accepted is not None,
            accepted=accepted,
            refused=self._holder.complaint is not None,
        )

    async def _identify(self) -> None:
        self._chain = await Chain.of(self.unit)
        self._chain.need("battery", *STORAGE)
        await self._poll()

    async def _poll(self) -> None:
        chain, asked_at = self._chain, time.monotonic()
        control = await chain.read(_CONTROL) if chain.first(_CONTROL) else None
        soc_percent = control["ChaState"] if control else None
        if soc_percent is None:
            soc_percent = await chain.value((802, "SoC"), (713, "SoC"))
        power_w = await charging_w(chain)
        # An inverter without PV inputs has only the battery behind it.
        if power_w is None and not chain.first(TRACKERS):
            feeding_w = await chain.value(*((each, "W") for each in INVERTERS))
            power_w = None if feeding_w is None else -feeding_w
        self._control, self._power_w, self._soc_percent, self._polled_at = (
            control,
            power_w,
            soc_percent,
            asked_at,
        )

    def _wanted(self, control: Model, setpoint: BatterySetpoint) -> tuple[Wanted, Wanted]:
        if not (full_w := control["WChaMax"]) or _shown(control) is None:
            return {}, {}
        least_w, most_w = self._within_ratings(setpoint)
        charge = Decimal(100) if most_w is None else percent_of(control, "InWRte", most_w, full_w)
        discharge = Decimal(100) if least_w is None else percent_of(control, "OutWRte", -least_w, full_w)
        mode = _CHARGE_BOUND * (most_w is not None) + _DISCHARGE_BOUND * (least_w is not None)
        wanted = {"OutWRte": max(discharge, -charge), "InWRte": charge} if mode else {}
        # The owner's own choice about charging from the grid comes back after a forced charge.
        is_forced = wanted.get("OutWRte", 0) < 0
        if control["ChaGriSet"] == 0:
            self._has_allowed_the_grid = is_forced
        if self._has_allowed_the_grid:
            wanted["ChaGriSet"] = Decimal(is_forced)
        timer = {"InOutWRte_RvrtTms": Decimal(self._settings.failsafe_s)} if mode else {}
        return wanted | {"StorCtl_Mod": Decimal(mode)}, timer

    def _within_ratings(self, setpoint: BatterySetpoint) -> tuple[float | None, float | None]:
        settings, least_w, most_w = self._settings, setpoint.min_w, setpoint.max_w
        has_spare = self._soc_percent is not None and self._soc_percent > settings.reserve_percent
        if most_w is not None:
            most_w = max(most_w, -settings.max_discharge_w if has_spare else 0.0)
        return (None if least_w is None else min(least_w, settings.max_charge_w)), most_w


def _shown(control: Model) -> BatterySetpoint | None:
    full_w, mode, charge, discharge = (
        control[name] for name in ("WChaMax", "StorCtl_Mod", "InWRte", "OutWRte")
    )
    if not full_w or mode is None or charge is None or discharge is None:
        return None
    return BatterySetpoint(
        min_w=float(-discharge * full_w / 100) if int(mode) & _DISCHARGE_BOUND else None,
        max_w=float(charge * full_w / 100) if int(mode) & _CHARGE_BOUND else None,
    )
