"""What the grid meter shows of the house itself, on each phase and in watts."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

from steuerbox.config.devices import VOLTS
from steuerbox.control.estimation.background import Background, Steered, estimate
from steuerbox.model.phases import PhasePower, total
from steuerbox.model.readings import MeterReading
from steuerbox.model.snapshot import Snapshot

# German connection rules allow one phase to carry 4.6 kVA more than another.
_MOST_IMBALANCE_A = 20.0
_OVER_A = 0.25
# A car gets 5 s to follow, and then the fuse's 15 s leave just enough to stop everything.
_GIVE_UP_AFTER_S = 8.0


class MeteredShare(NamedTuple):
    """A wallbox's part in what the meter shows."""

    allowed: PhasePower
    measured: PhasePower


@dataclass(frozen=True)
class Household:
    """All that the box does not steer or cannot measure, less PV: on each phase, and in watts.

    On the phases, a load counts as drawing what it may. While it draws less, the household seems that much
    smaller, so the cars can use the fuse until the load wants it back.
    """

    channels: tuple[Background, ...]
    proven_w: float = math.inf
    """The most surplus that there is evidence of, while the estimate is new."""
    over_since_s: tuple[float | None, ...] = (None, None, None)
    """For each phase that the meter shows above the fuse."""
    read_at_s: float = 0.0
    beside_loads: Background | None = None
    """In watts, for a meter that gives no phases."""

    def defies_cuts(self, phase: int) -> bool:
        """Cutting by the excess has not helped: the house rises as fast, or a device does not follow."""
        since_s = self.over_since_s[phase]
        return since_s is not None and self.read_at_s - since_s >= _GIVE_UP_AFTER_S

    @property
    def load(self) -> PhasePower:
        return PhasePower(*(channel.value for channel in self.channels))

    @property
    def unshown(self) -> PhasePower:
        return PhasePower(*(channel.unshown for channel in self.channels))

    @property
    def steady_w(self) -> float:
        return self.channels[3].steady

    @property
    def surplus_w(self) -> float:
        return max(0.0, -self.load.power_w)

    def is_above(self, fuse_a: float, loads: PhasePower) -> bool:
        """The meter must agree: the estimate is slow to fall, and a guess must not stop a heat pump."""
        phases = zip(self.channels[:3], loads, strict=False)
        return any(
            phase.window and min(phase.value + loads_a, phase.meter) > fuse_a for phase, loads_a in phases
        )


def watch_household(
    last: Household | None,
    shares: Iterable[MeteredShare],
    snapshot: Snapshot,
    meter: MeterReading | None,
    loads: PhasePower,
    fuse_a: float,
) -> Household | None:
    """None without a meter reading. `meter` may be a suspect one, which is still good for cutting."""
    if meter is None or meter.power_w is None:
        return None
    chargers = list(shares)
    allowed, measured = total(s.allowed for s in chargers), total(s.measured for s in chargers)
    battery_w = sum(reading.power_w or 0.0 for reading in snapshot.batteries.values())
    loads_w = sum(reading.power_w or 0.0 for reading in snapshot.limited_loads.values())
    power_w = meter.power_w - battery_w - loads_w
    # A discharge relieves the fuse as PV does, but it is no surplus.
    currents_a = [current_a - max(0.0, battery_w) / (3 * VOLTS) for current_a in meter.currents_a or ()]
    times = (snapshot.monotonic_s, meter.measured_at_s)
    before = last.channels if last else (None,) * 4
    are_over = [each > fuse_a + _OVER_A for each in meter.currents_a or [meter.power_w / (3 * VOLTS)] * 3]
    over_since_s = tuple(
        (snapshot.monotonic_s if since_s is None else since_s) if is_over else None
        for is_over, since_s in zip(are_over, last.over_since_s if last else (None,) * 3, strict=True)
    )
    read_at_s = snapshot.monotonic_s if meter.measured_at_s is None else meter.measured_at_s
    power = estimate(before[3], power_w, Steered(allowed.power_w, measured.power_w), *times, any(are_over))
    pv_w = sum(reading.produced_w or 0.0 for reading in snapshot.inverters.values())
    proven_w = math.inf if power.is_settled(snapshot.monotonic_s) else max(pv_w, -power_w)
    allowed, measured = allowed.plus(loads), measured.plus(loads)
    if not currents_a:
        steered = Steered(allowed.power_w, measured.power_w)
        rest = estimate(
            last.beside_loads if last else None, power_w + loads_w, steered, *times, any(are_over)
        )
        worst_a, if_unshown_a = (
            _worst_phase_a(rest.value + more_w, snapshot) for more_w in (0, rest.unshown)
        )
        guess = replace(power, value=worst_a, unshown=if_unshown_a - worst_a, window=())
        return Household((guess, guess, guess, power), proven_w, over_since_s, read_at_s, rest)
    # A phase that was only guessed has no past to go on from.
    phases = (
        estimate(
            past if past and past.window else None,
            current_a,
            Steered(allowed[at], measured[at]),
            *times,
            are_over[at],
        )
        for at, (past, current_a) in enumerate(zip(before, currents_a, strict=False))
    )
    return Household((*phases, power), proven_w, over_since_s, read_at_s)


def _worst_phase_a(net_w: float, snapshot: Snapshot) -> float:
    """For a meter that gives only the sum: the house may be on any phase, as lopsided as is allowed."""
    pv_w = sum(reading.produced_w or 0.0 for reading in snapshot.inverters.values())
    house_a = max(0.0, net_w + pv_w) / VOLTS
    return min(house_a, (house_a + 2 * _MOST_IMBALANCE_A) / 3) - pv_w / (3 * VOLTS)
