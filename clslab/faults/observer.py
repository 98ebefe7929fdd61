"""Judges one site by what its hardware does. It never asks the box, and time is an argument."""

import math
from collections.abc import Collection, Mapping
from typing import Literal

from clslab.hardware.site import SiteView

Target = Literal["consumption", "feed-in"]

REACTION_S = 30.0
"""For a new limit or a disturbed device, from when the box is back and the device can hear it."""
REGULATING_S = 10.0
"""With generation on the site a limit is a balance, which the box holds by a meter that lags."""

_CALM_S = 3.0
"""Longer than a simulated device takes to boot, during which it draws nothing."""
_WATTS_PER_AMPERE = 3 * 230
_TOLERANCE_W = 100
_BALANCING = ("pv", "battery", "grid-meter")
_NOT_LOADS = ("household", "pv", "grid-meter")


class Observer:
    """A limit must hold in every sample. Only a new limit and a disturbed device are excused, for a while."""

    def __init__(self) -> None:
        self.findings: list[str] = []
        self.samples_under_limit = 0
        self.samples_without_excuse = 0
        self.reactions_s: list[float] = []
        self._limits_w: dict[Target, float] = {"consumption": math.inf, "feed-in": math.inf}
        self._earlier_w: dict[Target, float] = {}
        self._disturbed: set[str] = set()
        self._released_at_s: float | None = None
        self._obeyed_since_s: float | None = None
        self._broken_since_s: dict[Target, float] = {}
        self._reported: set[Target] = set()

    @property
    def is_calm(self) -> bool:
        return not self._earlier_w and not self._disturbed

    def command(self, target: Target, limit_w: float | None) -> None:
        """Until the site is calm again, the looser of the old and the new one must hold."""
        self._earlier_w[target] = max(self._earlier_w.get(target, 0), self._limits_w[target])
        self._limits_w[target] = math.inf if limit_w is None else limit_w
        self._released_at_s = None

    def disturb(self, *devices: str) -> None:
        self._disturbed.update(devices)
        self._released_at_s = None

    def expect_reaction(self, now_s: float) -> None:
        """Nothing hinders the box any more. The excuses end when the site obeys, or after `REACTION_S`."""
        if self._released_at_s is None:
            self._released_at_s, self._obeyed_since_s = now_s, None

    def see(self, view: SiteView, now_s: float) -> None:
        self._end_excuses(view, now_s)
        limits_w = {each: max(w, self._earlier_w.get(each, 0)) for each, w in self._limits_w.items()}
        if not self.is_calm:
            limits_w["feed-in"] = math.inf  # any load that drops out adds to the export
        if self._disturbed.intersection(_BALANCING) and _has_generation(view):
            limits_w["consumption"] = math.inf
        self.samples_under_limit += min(limits_w.values()) < math.inf
        self.samples_without_excuse += min(limits_w.values()) < math.inf and self.is_calm
        broken = _excesses(view, limits_w, self._disturbed)
        self._broken_since_s = {each: self._broken_since_s.get(each, now_s) for each in broken}
        self._reported &= broken.keys()
        for target, since_s in self._broken_since_s.items():
            if target not in self._reported and now_s - since_s >= REGULATING_S * _has_generation(view):
                self._reported.add(target)
                self.findings.append(
                    f"limit broken: {target} of {broken[target]:.0f} W under {limits_w[target]:.0f} W, "
                    f"with {view.model_dump_json(include={'chargers', 'devices'})}"
                )

    def _end_excuses(self, view: SiteView, now_s: float) -> None:
        if self.is_calm or self._released_at_s is None:
            return
        if _excesses(view, self._limits_w, ()):
            self._obeyed_since_s = None
        elif self._obeyed_since_s is None:
            self._obeyed_since_s = now_s
        obeyed_at_s = now_s if self._obeyed_since_s is None else self._obeyed_since_s
        if now_s - obeyed_at_s >= _CALM_S or obeyed_at_s - self._released_at_s > REACTION_S:
            self.reactions_s.append(obeyed_at_s - self._released_at_s)
            self._earlier_w, self._disturbed = {}, set()


def _power_w(view: SiteView, device: str) -> float:
    return float(view.devices.get(device, {}).get("power_w") or 0)


def _has_generation(view: SiteView) -> bool:
    return _power_w(view, "pv") < 0 or _power_w(view, "battery") < 0


def _excesses(
    view: SiteView, limits_w: Mapping[Target, float], left_out: Collection[str]
) -> dict[Target, float]:
    """A wallbox counts with what it offers to a car, so that the car's delay hides nothing."""
    offers_w = {
        name: each.offered_a * _WATTS_PER_AMPERE for name, each in view.chargers.items() if each.plugged
    }
    loads_w = offers_w | {name: _power_w(view, name) for name in view.devices if name not in _NOT_LOADS}
    own_w = max(-_power_w(view, "pv") - _power_w(view, "household"), 0)
    drawn_w = sum(w if name not in left_out else min(w, 0) for name, w in loads_w.items()) - own_w
    measured_w: dict[Target, float] = {"consumption": drawn_w, "feed-in": -view.grid_w}
    return {target: w for target, w in measured_w.items() if w > limits_w[target] + _TOLERANCE_W}
