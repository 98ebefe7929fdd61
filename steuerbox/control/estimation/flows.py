"""Where the site's power comes from and goes to, as measured."""

from collections.abc import Iterable
from dataclasses import dataclass

from steuerbox.model.snapshot import Snapshot


@dataclass(frozen=True)
class Flows:
    """A kind of device that the site lacks is 0; one with a silent member is None."""

    grid_w: float | None = None
    """None also without a grid meter."""
    pv_w: float | None = 0.0
    battery_w: float | None = 0.0
    """Positive while it charges."""
    cars_w: float | None = 0.0
    loads_w: float = 0.0
    """Those that report their power. The others are part of the house."""

    @classmethod
    def of(cls, snapshot: Snapshot) -> "Flows":
        return cls(
            snapshot.meter.power_w if snapshot.meter else None,
            _sum(reading.produced_w for reading in snapshot.inverters.values()),
            _sum(reading.power_w for reading in snapshot.batteries.values()),
            _sum(reading.power_w for reading in snapshot.chargers.values()),
            sum(reading.power_w or 0.0 for reading in snapshot.limited_loads.values()),
        )

    @property
    def net_w(self) -> float | None:
        """What the meter would show without cars and battery."""
        if self.grid_w is None or self.battery_w is None or self.cars_w is None:
            return None
        return self.grid_w - self.battery_w - self.cars_w

    @property
    def house_w(self) -> float | None:
        """Negative if there is generation that the box does not read."""
        net_w = self.net_w
        return None if net_w is None or self.pv_w is None else net_w + self.pv_w - self.loads_w


def _sum(values: Iterable[float | None]) -> float | None:
    known = list(values)
    return None if None in known else sum(filter(None, known), 0.0)
