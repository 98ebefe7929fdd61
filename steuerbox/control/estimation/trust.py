"""The step from raw readings to those that the box believes.

The rule: a reading that the others contradict earns no budget, and is no evidence. It is withheld from all
later steps, which then do as they would if the device were silent. One contradiction may be chance, so it
only makes the reading suspect. The second names it as a fault. One step in which it agrees clears it, and
since a steady house makes no steps, the box makes them itself by moving the cars' current now and then.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, TypeVar

from clscore.causes import at_place
from steuerbox.config.devices import VOLTS
from steuerbox.control.estimation.background import LAG_S
from steuerbox.control.estimation.balance import METER, balance_of, powers_w
from steuerbox.control.estimation.obedience import Obedience, watch_obedience
from steuerbox.control.estimation.steps import StepWatch, Verdict, watch_steps
from steuerbox.model.doubts import CAUSES, OVERDRAWN, UNDECIDED, Doubt, Suspicion
from steuerbox.model.readings import FLOWING_W
from steuerbox.model.reasons import DeviceKey
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot

T = TypeVar("T")

_MARGIN_W, _MARGIN = 400.0, 0.05
_IMPOSSIBLE_AFTER_S, _POSSIBLE_AFTER_S = LAG_S + 5, 60.0
_USUAL_LAG_S, _OLDEST_S = 15.0, LAG_S - 5
_MOST_CHARGER_W = 3 * 80 * 1.1 * VOLTS
_SUSPECT_FOR_S = 600.0
_FIRST_TRIAL_S, _TRIAL_EVERY_S, _TRIAL_S = 60.0, 270.0, 90.0
_TRIAL_STEP_A = 4.0


@dataclass(frozen=True)
class Trust:
    doubts: Mapping[DeviceKey, Doubt] = field(default_factory=dict)
    obedience: Obedience = field(default_factory=Obedience)
    steps: StepWatch = field(default_factory=StepWatch)
    agreed_at_s: Mapping[DeviceKey, float] = field(default_factory=dict)
    out_of_range: frozenset[DeviceKey] = frozenset()
    generated_w: float = 0.0
    """What the inverters are believed to produce. Those that are not read count once the meter has agreed."""
    most_given_w: float = 0.0
    """The most that inverters and batteries can be giving."""
    is_impossible: bool = False
    """At this moment the meter shows less than everything else allows."""
    impossible_s: float = 0.0
    """For how long that has been so or, if negative, has not."""
    is_unexplained: bool = False
    """It has been so for longer than readings can lag."""
    meter_w: float | None = None
    frozen_s: float = 0.0
    """How long the meter has shown the very same. Near zero a battery may be holding it there."""

    @cached_property
    def suspects(self) -> dict[DeviceKey, Suspicion]:
        """The readings that are withheld."""
        found = {
            key: each.suspicion
            for key, each in self.doubts.items()
            if each.is_named or each.quiet_s < _SUSPECT_FOR_S
        }
        if self._is_unproven:
            found.setdefault(METER, Suspicion.UNEXPLAINED_EXPORT)
        return found | dict.fromkeys(self.out_of_range, Suspicion.OUT_OF_RANGE)

    @property
    def _is_unproven(self) -> bool:
        """A meter that moves rightly, and only shows too little, is taken to see PV that nobody declared."""
        return self.is_unexplained and METER not in self.agreed_at_s

    @property
    def is_in_question(self) -> bool:
        """The readings disagree, but may only differ in age."""
        return self.is_impossible or self.steps.contradicted_s > 0

    @cached_property
    def problems(self) -> dict[DeviceKey, str]:
        """What is certain enough to be shown."""
        found: dict[DeviceKey, str] = dict.fromkeys(self.obedience.overdrawn, OVERDRAWN)
        if self.is_unexplained:
            found[METER] = CAUSES[Suspicion.UNEXPLAINED_EXPORT]
        found |= {key: CAUSES[each.suspicion] for key, each in self.doubts.items() if each.is_named}
        return found | dict.fromkeys(self.out_of_range, CAUSES[Suspicion.OUT_OF_RANGE])

    @property
    def doubt(self) -> str | None:
        """Why no sum of these readings is evidence."""
        for key, suspicion in sorted(self.suspects.items()):
            return at_place(key.name, self.problems.get(key) or CAUSES[suspicion])
        if self.is_unexplained or self.is_impossible:
            return at_place(METER.name, CAUSES[Suspicion.UNEXPLAINED_EXPORT])
        return UNDECIDED if self.steps.contradicted_s >= _USUAL_LAG_S else None

    @property
    def most_surplus_w(self) -> float:
        """The most that own generation may add to a grid limit."""
        return 0.0 if self.suspects or self.is_unexplained else self.generated_w

    @property
    def meter_is_usable(self) -> bool:
        """For following the sun, where a mistake only costs money."""
        return METER not in self.doubts or not self.doubts[METER].is_named or self.above_failsafe_a(METER) > 0

    def above_failsafe_a(self, key: DeviceKey) -> float:
        """How far a car may go above its failsafe current, for the sake of this reading."""
        doubt = self.doubts.get(key)
        if doubt is not None and doubt.is_named:
            quiet_s = doubt.quiet_s
        elif key == METER and self._is_unproven:
            quiet_s = abs(self.impossible_s)
        else:
            return _TRIAL_STEP_A if doubt and doubt.quiet_s < _FIRST_TRIAL_S else math.inf
        trials, within_s = divmod(quiet_s, _TRIAL_EVERY_S)
        if within_s < _TRIAL_EVERY_S - _TRIAL_S:
            return 0.0 if key == METER else math.inf
        # A trial that has brought no verdict was too small to show.
        return _TRIAL_STEP_A * (trials + 1) if key == METER else _TRIAL_STEP_A if trials < 3 else math.inf


def check_readings(site: Site, last: Trust, snapshot: Snapshot, is_limited: bool, elapsed_s: float) -> Trust:
    readings_w = powers_w(snapshot)
    out_of_range = frozenset(_out_of_range(site, readings_w))
    readings_w |= dict.fromkeys([*out_of_range, *_too_old(snapshot)])
    balance = balance_of(site, snapshot, readings_w)
    steps, verdict = watch_steps(site, last.steps, balance, last.agreed_at_s, elapsed_s)
    doubts = {
        key: replace(each, quiet_s=each.quiet_s + elapsed_s)
        for key, each in last.doubts.items()
        if key in readings_w or (key == METER and snapshot.meter)
    }
    agreed_at_s = last.agreed_at_s
    if verdict is not None:
        doubts = _after(verdict, doubts)
        agreed_at_s = {**agreed_at_s, **dict.fromkeys(verdict.agreed, snapshot.monotonic_s)}
    named = {key for key, each in doubts.items() if each.is_named} | out_of_range

    believed_w = {key: None if key in last.suspects else power_w for key, power_w in readings_w.items()}
    read_w, unread_w, discharge_w = _generation(site, believed_w)
    drawn_w = sum(power_w for power_w in believed_w.values() if power_w and power_w > 0)
    most_given_w = read_w + unread_w + discharge_w
    margin_w = _MARGIN_W + _MARGIN * (drawn_w + most_given_w)
    is_impossible = balance is not None and balance.meter_w < drawn_w - most_given_w - margin_w
    impossible_s = (
        max(0.0, last.impossible_s) + elapsed_s if is_impossible else min(0.0, last.impossible_s) - elapsed_s
    )
    is_unexplained = (
        impossible_s > -_POSSIBLE_AFTER_S if last.is_unexplained else impossible_s >= _IMPOSSIBLE_AFTER_S
    )
    if is_unexplained and METER in doubts:
        doubts[METER] = replace(doubts[METER], is_named=True)  # two checks have failed
    meter_w = balance.meter_w if balance else None
    return Trust(
        doubts=doubts,
        obedience=watch_obedience(site, last.obedience, snapshot, named, is_limited, elapsed_s),
        steps=steps,
        agreed_at_s=agreed_at_s,
        out_of_range=out_of_range,
        generated_w=read_w + unread_w * (METER in agreed_at_s),
        most_given_w=most_given_w,
        is_impossible=is_impossible,
        impossible_s=impossible_s,
        is_unexplained=is_unexplained,
        meter_w=meter_w,
        frozen_s=last.frozen_s + elapsed_s
        if meter_w == last.meter_w and abs(meter_w or 0.0) > FLOWING_W
        else 0.0,
    )


def _after(verdict: Verdict, doubts: Mapping[DeviceKey, Doubt]) -> dict[DeviceKey, Doubt]:
    left = {key: each for key, each in doubts.items() if key not in verdict.agreed}
    if (key := verdict.blamed) is not None:
        is_named, strikes = verdict.is_plain, 1
        if (before := doubts.get(key)) is not None:
            is_alike = abs(verdict.share - before.share) <= 0.2 + 0.25 * abs(before.share)
            is_named, strikes = (
                is_named or before.is_named or is_alike or before.strikes > 1,
                before.strikes + 1,
            )
        left[key] = Doubt(verdict.suspicion, is_named, strikes, round(verdict.share, 2))
    return left


def _generation(site: Site, powers_w: Mapping[DeviceKey, float | None]) -> tuple[float, float, float]:
    """What the inverters show, what unread modules could give, and what batteries can be giving."""
    read_w = discharge_w = 0.0
    unread_w = max(0.0, (site.grid.module_w or 0.0) - sum(each.peak_w for each in site.inverters.values()))
    for name, inverter in site.inverters.items():
        if (power_w := powers_w[DeviceKey("inverter", name)]) is None:
            unread_w += inverter.peak_w
        else:
            read_w += max(0.0, -power_w)
    for name, battery in site.batteries.items():
        power_w = powers_w[DeviceKey("battery", name)]
        discharge_w += battery.max_discharge_w if power_w is None else max(0.0, -power_w)
    return read_w, unread_w, discharge_w


def _too_old(snapshot: Snapshot) -> Iterator[DeviceKey]:
    """Some stations report only once a minute. That is no lie, but it cannot be held against a meter."""
    for name, reading in snapshot.chargers.items():
        if reading.measured_at_s is not None and snapshot.monotonic_s - reading.measured_at_s > _OLDEST_S:
            yield DeviceKey("charger", name)


def _out_of_range(site: Site, powers_w: Mapping[DeviceKey, float | None]) -> Iterator[DeviceKey]:
    """The bounds are wide: ratings are typed in by hand, and a hybrid inverter charges its battery."""
    for key, power_w in powers_w.items():
        match key.kind:
            case "charger":
                least_w, most_w = 0.0, _MOST_CHARGER_W
            case "limited":
                least_w, most_w = 0.0, 3 * site.limited_loads[key.name].rated_w
            case "inverter":
                least_w = -2 * site.inverters[key.name].peak_w
                most_w = sum(each.max_charge_w for each in site.batteries.values())
            case _:
                battery = site.batteries[key.name]
                least_w, most_w = -2 * battery.max_discharge_w, 2 * battery.max_charge_w
        if power_w is not None and not least_w - _MARGIN_W <= power_w <= most_w + _MARGIN_W:
            yield key


def believed(snapshot: Snapshot, trust: Trust) -> Snapshot:
    """Without the suspect readings, and with each named fault as its device's problem."""
    if not trust.suspects and not trust.problems:
        return snapshot

    def marked(kind: str, readings: Mapping[str, T], *figures: str) -> dict[str, T]:
        found = {}
        for name, reading in readings.items():
            key, own = DeviceKey(kind, name), vars(reading)
            changes: dict[str, Any] = dict.fromkeys(figures) if key in trust.suspects else {}
            changes["problem"] = own["problem"] or (trust.problems.get(key) if own["online"] else None)
            found[name] = type(reading)(**own | changes)
        return found

    meters = {METER.name: snapshot.meter} if snapshot.meter else {}
    return replace(
        snapshot,
        meter=marked(METER.kind, meters, "power_w", "currents_a").get(METER.name),
        chargers=marked("charger", snapshot.chargers, "power_w", "currents_a"),
        inverters=marked("inverter", snapshot.inverters, "produced_w"),
        batteries=marked("battery", snapshot.batteries, "power_w"),
        limited_loads=marked("limited", snapshot.limited_loads, "power_w"),
    )
