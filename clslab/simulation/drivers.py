"""The virtual house as a box sees it: readings out, setpoints in."""

import math
from collections.abc import Callable
from decimal import Decimal

from clscore.causes import NO_ANSWER
from clslab.simulation.devices import Battery, Bounds, Device, Inverter, Load, Wallbox
from clslab.simulation.house import House
from clslab.simulation.sensors import watts
from steuerbox.config.codings import Step
from steuerbox.devices.drivers import Runs
from steuerbox.devices.site_devices import SiteDevices
from steuerbox.model.readings import (
    BatteryReading,
    ChargerReading,
    InverterReading,
    LimitedLoadReading,
    MeterReading,
    OutputReading,
    Readings,
    RelayReadings,
)
from steuerbox.model.setpoints import BatterySetpoint, Setpoints
from steuerbox.model.site import Site

_REFUSAL = "refuses its limit"


class HouseDrivers(SiteDevices):
    """Stands in for all of a box's drivers. `since_boot_s` turns the house's time into the box's."""

    def __init__(self, house: House, site: Site, since_boot_s: Callable[[float], float] = float) -> None:
        self.chargers, self.inverters, self.batteries, self.limited_loads = {}, {}, {}, {}
        self.meter = self.relays = None
        self.is_connecting = False
        """For a moment after a start, no device has answered or failed yet."""
        self.on_write: Callable[[Setpoints], None] = lambda setpoints: None
        self.counter_places: int | None = None
        """The decimal places of a wallbox's counter in Wh. None: it is exact."""
        self._house = house
        self._site = site
        self._since_boot_s = since_boot_s
        self._failsafes_a: dict[str, float] = {}

    @property
    def jobs(self) -> dict[str, Runs]:
        return {}

    def read(self) -> Readings:
        house = self._house
        return Readings(
            chargers={name: self._charger(name, each) for name, each in house.wallboxes.items()},
            meter=self._meter(),
            inverters={name: self._inverter(each) for name, each in house.inverters.items()},
            batteries={name: self._battery(each) for name, each in house.batteries.items()},
            limited_loads={name: self._limited(each) for name, each in house.limited_loads.items()},
            relays=RelayReadings({name: self._output(name, it) for name, it in house.switched_loads.items()}),
        )

    def write(self, setpoints: Setpoints) -> None:
        house = self._house
        for name, told in setpoints.chargers.items():
            house.wallboxes[name].tell(Bounds(told.current_a), Bounds(told.failsafe_a))
        for name, limit in setpoints.inverters.items():
            house.inverters[name].tell(_bounds(limit.limit_w))
        for name, power in setpoints.batteries.items():
            house.batteries[name].tell(_bounds(power.max_w, power.min_w))
        for name, limit_w in setpoints.limited_loads.items():
            house.limited_loads[name].tell(_bounds(limit_w))
        # Relays keep their stored step for a while after a start.
        for name, load in () if self.is_connecting else house.switched_loads.items():
            load.tell(Bounds(self._site.relays.loads[name].most_w(setpoints.outputs[name])))
        self.on_write(setpoints)

    def _answers(self, device: Device) -> bool:
        return device.is_online and not self.is_connecting

    @property
    def _silence(self) -> str | None:
        return None if self.is_connecting else NO_ANSWER

    def _meter(self) -> MeterReading | None:
        if (sensor := self._house.meter) is None:
            return None
        if sensor.shown is None or self.is_connecting:
            return MeterReading(problem=self._silence)
        return MeterReading(
            online=True,
            power_w=watts(sensor.shown),
            currents_a=sensor.shown if self._house.meter_has_phases else None,
            measured_at_s=self._since_boot_s(sensor.read_at_s),
        )

    def _charger(self, name: str, wallbox: Wallbox) -> ChargerReading:
        if not self._answers(wallbox):
            return ChargerReading(problem=self._silence, failsafe_a=self._failsafes_a.get(name))
        self._failsafes_a[name] = wallbox.failsafe.high
        return ChargerReading(
            online=True,
            problem=_REFUSAL if wallbox.is_refusing else None,
            plugged=wallbox.car is not None,
            accepted_a=min(wallbox.confirmed.high, wallbox.most),
            failsafe_a=wallbox.failsafe.high,
            power_w=_shown_w(wallbox),
            currents_a=wallbox.sensor.shown,
            meter_wh=self._counter(wallbox.meter_wh),
            refused=wallbox.is_refusing,
        )

    def _counter(self, energy_wh: float) -> Decimal:
        exact = Decimal(energy_wh)
        return exact if self.counter_places is None else round(exact, self.counter_places)

    def _inverter(self, inverter: Inverter) -> InverterReading:
        if not self._answers(inverter):
            return InverterReading(problem=self._silence)
        return InverterReading(
            online=True,
            problem=_REFUSAL if inverter.is_refusing else None,
            produced_w=_shown_w(inverter),
            max_w=inverter.most,
            can_limit=True,
            accepted_limit_w=_finite(inverter.confirmed.high),
            refused=inverter.is_refusing,
        )

    def _battery(self, battery: Battery) -> BatteryReading:
        if not self._answers(battery):
            return BatteryReading(problem=self._silence)
        return BatteryReading(
            online=True,
            problem=_REFUSAL if battery.is_refusing else None,
            power_w=_shown_w(battery),
            soc_percent=100 * battery.stored_wh / battery.capacity_wh,
            can_control=True,
            accepted=BatterySetpoint(_finite(battery.confirmed.low), _finite(battery.confirmed.high)),
            refused=battery.is_refusing,
        )

    def _limited(self, load: Load) -> LimitedLoadReading:
        if not self._answers(load):
            return LimitedLoadReading(problem=self._silence)
        return LimitedLoadReading(
            online=True,
            problem=_REFUSAL if load.is_refusing else None,
            power_w=_shown_w(load),
            accepted_limit_w=_finite(load.confirmed.high),
            refused=load.is_refusing,
        )

    def _output(self, name: str, load: Load) -> OutputReading:
        if not self._answers(load):
            return OutputReading(problem=self._silence)
        settings = self._site.relays.loads[name]
        allowed_w = min(load.confirmed.high, load.most)
        step: Step = next(each for each in settings.table.values() if settings.most_w(each) == allowed_w)
        return OutputReading(online=True, problem=_REFUSAL if load.is_refusing else None, step=step)


def _bounds(high: float | None, low: float | None = None) -> Bounds:
    return Bounds(math.inf if high is None else high, -math.inf if low is None else low)


def _finite(bound: float) -> float | None:
    return bound if math.isfinite(bound) else None


def _shown_w(device: Device) -> float | None:
    return None if device.sensor.shown is None else watts(device.sensor.shown)
