"""The house: its devices, its household and the sun, and what they make at the grid connection."""

from collections.abc import Iterator
from dataclasses import dataclass, field

from clslab.simulation.devices import Battery, Device, Inverter, Load, Wallbox
from clslab.simulation.sensors import NO_CURRENT, VOLTS, Amperes, Sensor, watts


@dataclass(eq=False)
class House:
    wallboxes: dict[str, Wallbox] = field(default_factory=dict)
    inverters: dict[str, Inverter] = field(default_factory=dict)
    batteries: dict[str, Battery] = field(default_factory=dict)
    limited_loads: dict[str, Load] = field(default_factory=dict)
    switched_loads: dict[str, Load] = field(default_factory=dict)
    """Behind relays, without a meter."""
    meter: Sensor | None = None
    meter_has_phases: bool = True
    household_a: Amperes = NO_CURRENT
    sunshine: float = 0.0
    """The part of their peak that the modules give."""
    grid_a: Amperes = NO_CURRENT

    @property
    def grid_w(self) -> float:
        return watts(self.grid_a)

    def devices(self) -> Iterator[tuple[str, Device]]:
        for each in self.wallboxes, self.inverters, self.batteries, self.limited_loads, self.switched_loads:
            yield from each.items()

    def sensors(self) -> Iterator[tuple[str, Sensor]]:
        if self.meter is not None:
            yield "meter", self.meter
        yield from ((name, each.sensor) for name, each in self.devices() if name not in self.switched_loads)

    def book(self, seconds: float) -> None:
        """Lets the present flows last this long."""
        for wallbox in self.wallboxes.values():
            wallbox.book(seconds)
        for battery in self.batteries.values():
            battery.book(seconds)

    def settle(self, now_s: float) -> bool:
        """Devices take their orders, and meters measure. Returns whether a device has confirmed news."""
        has_news = sum(device.follow(now_s) for _, device in self.devices()) > 0
        grid_a, even_w = list(self.household_a), 0.0
        for wallbox in self.wallboxes.values():
            wallbox.settle()
            for phase in wallbox.car_phases:
                grid_a[phase] += wallbox.amperes[0]
        for load in (*self.limited_loads.values(), *self.switched_loads.values()):
            load.settle()
            even_w += load.power_w
        for inverter in self.inverters.values():
            inverter.settle(self.sunshine * inverter.most)
            even_w -= inverter.power_w
        for battery in self.batteries.values():
            battery.settle(-even_w - sum(grid_a) * VOLTS)
            even_w += battery.power_w
        even_a = even_w / (3 * VOLTS)
        self.grid_a = grid_a[0] + even_a, grid_a[1] + even_a, grid_a[2] + even_a
        if self.meter is not None:
            self.meter.measure(self.grid_a, now_s)
        for _, device in self.devices():
            device.sensor.measure(device.amperes, now_s)
        return has_news
