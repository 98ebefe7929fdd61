"""Rules out the slots that cannot be in one car's cheapest plan, so that the solver gets a few dozen.

Pay the car a fixed rate for each kWh and drop its energy target: one pass over the slots then finds its best
runs, and their cost is a lower bound (Lagrange). A slot is ruled out when that bound, with the slot forced,
is above the cost of a plan already known. So the optimum is never lost.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

_SAFETY_EUR = 1e-9


class Offer(NamedTuple):
    """What a slot can give; `most_kwh` is 0 if the car cannot run in it."""

    price: float
    least_kwh: float
    most_kwh: float
    reserved: bool


class Role(NamedTuple):
    must_run: bool
    may_end: bool
    """The car may reach its target here with less than its lowest current delivers."""


def shortlist(
    offers: Sequence[Offer], plain: Sequence[Offer], goal_kwh: float, start_eur: float, running: bool
) -> dict[int, Role]:
    """Keys are positions in `offers`, which are consecutive slots that can give `goal_kwh` together.

    `plain` is `offers` itself, or for a car that can switch phases what the slots give if it does not.
    """
    rates = _rates(offers, goal_kwh, start_eur, running)
    switches = plain is not offers
    known_eur = math.inf
    if sum(offer.most_kwh for offer in plain) >= goal_kwh and all(o.most_kwh for o in plain if o.reserved):
        plain_rates = _rates(plain, goal_kwh, start_eur, running) if switches else rates
        choices = (_best_runs(plain, rate, start_eur, running) for rate in plain_rates)
        known_eur = min(_cost_of(runs, plain, goal_kwh, start_eur, running) for runs in choices)
    # Going on may take a change of phases, which is a start.
    ceiling = known_eur + start_eur * (switches and running) - rates[1] * goal_kwh + _SAFETY_EUR
    return _roles(offers, rates[1], ceiling, start_eur, running)


def _rates(offers: Sequence[Offer], goal_kwh: float, start_eur: float, running: bool) -> tuple[float, float]:
    """The rates just below and above the one at which the car takes its goal."""
    smallest_kwh = min(offer.most_kwh for offer in offers if offer.most_kwh)
    low = min(offer.price for offer in offers) - 1e-3
    high = max(offer.price for offer in offers) + start_eur / smallest_kwh + 1e-3
    while high - low > 1e-11 * max(1, abs(high)):
        rate = (low + high) / 2
        runs = _best_runs(offers, rate, start_eur, running)
        got_kwh = sum(offers[at].most_kwh if offers[at].price < rate else offers[at].least_kwh for at in runs)
        low, high = (low, rate) if got_kwh >= goal_kwh else (rate, high)
    return low, high


def _gain(offer: Offer, rate: float) -> float:
    margin = offer.price - rate
    return margin * (offer.most_kwh if margin < 0 else offer.least_kwh) if offer.most_kwh else math.inf


def _forward(
    offers: Sequence[Offer], rate: float, start_eur: float, running: bool
) -> list[tuple[float, float]]:
    """Before the first slot and after each: the lowest cost so far if it rests, and if it runs."""
    off, on = 0.0, 0.0 if running else math.inf
    costs = [(off, on)]
    for offer in offers:
        off, on = math.inf if offer.reserved else min(off, on), min(on, off + start_eur) + _gain(offer, rate)
        costs.append((off, on))
    return costs


def _best_runs(offers: Sequence[Offer], rate: float, start_eur: float, running: bool) -> list[int]:
    costs = _forward(offers, rate, start_eur, running)
    runs, runs_next = [], False
    for at in reversed(range(len(offers))):
        off, on = costs[at + 1]
        if runs_next := on < off + start_eur * runs_next:
            runs.append(at)
    return runs[::-1]


def _cost_of(
    runs: list[int], offers: Sequence[Offer], goal_kwh: float, start_eur: float, running: bool
) -> float:
    """A valid plan within these slots: all at their least, as far as needed, then the cheapest at more."""
    eur, used = 0.0, []
    previous = -1 if running else -2
    for at in runs:
        if goal_kwh > 0:
            kwh = min(goal_kwh, offers[at].least_kwh)
            eur += kwh * offers[at].price + start_eur * (at != previous + 1)
            goal_kwh, previous = goal_kwh - kwh, at
            used.append(offers[at])
    for offer in sorted(used):
        kwh = min(goal_kwh, offer.most_kwh - offer.least_kwh)
        eur, goal_kwh = eur + kwh * offer.price, goal_kwh - kwh
    return eur if goal_kwh < 1e-12 else math.inf


def _roles(
    offers: Sequence[Offer], rate: float, ceiling: float, start_eur: float, running: bool
) -> dict[int, Role]:
    costs = _forward(offers, rate, start_eur, running)
    after_off = after_on = 0.0
    bounds = []
    for at in reversed(range(len(offers))):
        offer, (off, on) = offers[at], costs[at + 1]
        gain = _gain(offer, rate)
        may_end = bool(offer.most_kwh) and not offer.reserved
        may_end = may_end and on - gain + min(0, (offer.price - rate) * offer.least_kwh) <= ceiling
        may_run = bool(offer.most_kwh) and on + after_on <= ceiling
        bounds.append((at, may_run, may_end, offer.reserved or off + after_off > ceiling))
        resting = math.inf if offer.reserved else after_off
        after_off, after_on = min(resting, start_eur + gain + after_on), min(resting, gain + after_on)
    may_run_at = {at for at, may_run, _, _ in bounds if may_run} | ({-1} if running else set())
    roles, best_end = {}, Offer(math.inf, 0, 0, False)
    for at, may_run, may_end, must_run in bounds:
        offer = offers[at]
        # A last sip that needs a start of its own is no better than the same sip later and cheaper.
        beaten = best_end.price <= offer.price and best_end.least_kwh >= offer.least_kwh
        if may_run or (may_end and (at - 1 in may_run_at or not beaten)):
            roles[at] = Role(must_run, may_end)
            if may_end and offer.price < best_end.price:
                best_end = offer
    return dict(sorted(roles.items()))
