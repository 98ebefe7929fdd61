"""Shares one budget among wallboxes, none of which can take less than 6 A."""

import math
from collections.abc import Mapping

from steuerbox.site.chargers import MIN_CURRENT_A


def share(wanted_a: Mapping[str, float], weights: Mapping[str, float], budget: float) -> dict[str, float]:
    """Equal currents, as far as each wants. One ampere uses `weights[name]` of the budget.

    When not all can have the minimum, those first in `wanted_a` are served.
    """
    granted_a = dict.fromkeys(wanted_a, 0.0)
    served: list[str] = []
    served_weight = 0.0
    for name, current_a in wanted_a.items():
        if current_a >= MIN_CURRENT_A and (served_weight + weights[name]) * MIN_CURRENT_A <= budget:
            served.append(name)
            served_weight += weights[name]
    for name in sorted(served, key=wanted_a.__getitem__):
        level_a = max(MIN_CURRENT_A, math.floor(budget / served_weight * 1000) / 1000)
        granted_a[name] = min(wanted_a[name], level_a)
        budget -= granted_a[name] * weights[name]
        served_weight -= weights[name]
    return granted_a
