"""What makes one plan better than another, in euros: the prices, and weights that rank all else.

From the top: a load's needs, the cars' wishes by priority, a fast car's hurry, the firm goals, the market
schedule, and money.
"""

import math

from steuerbox.planning.draft import Draft, PlannedSession
from steuerbox.planning.limits import per_slot

_START_TIE_EUR = 1e-5
_WEAR_TIE_EUR = 1e-5


class Objective:
    def __init__(self, base: Draft, stays: list[PlannedSession]) -> None:
        job, connection, count = base.job, base.connection, base.job.slot_count
        known = count if job.known_slots is None else job.known_slots
        risks = [risk * (t >= known) for t, risk in enumerate(per_slot(job.forecast_risk_eur_per_kwh, count))]
        self.prices = [price + risk for price, risk in zip(job.prices_eur_per_kwh, risks, strict=True)]
        self.feed_in_prices = [
            paid - risk for paid, risk in zip(connection.feed_in_prices, risks, strict=True)
        ]
        self.schedule_w = per_slot(job.schedule_w, count, math.inf)
        self.cap_w = [min(peak_w, connection.fuse_w) for peak_w in connection.peak_w]
        steered = min(self.schedule_w) < math.inf
        self.is_linear = not (job.battery or steered or any(connection.surplus_w))
        """Each kWh for a car costs its slot's price, whatever the other devices do."""
        self.last_paid_waste = max((t for t in range(count) if self._pays_to_waste(base, t)), default=-1)
        """Up to this slot a battery might gain by charging and discharging at once."""

        self.start_eur = job.start_cost_eur + _START_TIE_EUR
        self.wear = _WEAR_TIE_EUR + (job.battery.wear_eur_per_kwh if job.battery else 0)
        dearest = max(map(abs, self.prices + self.feed_in_prices)) + self.wear
        dearest += job.schedule_penalty_eur_per_kwh * steered
        self.firm = (0.1 + 2 * dearest) / (job.battery.charge_efficiency if job.battery else 1)
        """For each kWh short of the battery's goal, above the peak, or beyond a load's need."""
        self._hurry = 1 + 2 * self.firm + 2 * job.start_cost_eur
        longest_hurry = max((len(stay.hours) for stay in stays if stay.car.mode == "fast"), default=0)
        self._miss = self._hurry * (20 + longest_hurry)
        levels = sorted({stay.car.priority for stay in stays})
        self.ranks = {stay: levels.index(stay.car.priority) for stay in stays}
        self.load_miss = self._miss * (3 + 40 * max(self.ranks.values(), default=0))
        self.shares_kwh = {stay: stay.car.energy_kwh for stay in stays}
        """What each car is owed when not all wishes fit."""

        # Earlier wins a tie, and the more so the sooner a car leaves. That lines the cars up one after
        # the other, where they would otherwise take turns at no gain.
        self.tie = (1e-7 if len(stays) == 1 and self.is_linear and not job.loads else 1e-4) / count
        line = sorted(stays, key=lambda stay: (stay.car.departure, not stay.car.charging))
        self._ties = {stay: self.tie * (1 - place / len(line) / 2) for place, stay in enumerate(line)}

    def _pays_to_waste(self, base: Draft, slot: int) -> bool:
        pays_to_feed = self.feed_in_prices[slot] < 0 and base.connection.surplus_w[slot] > 0
        return pays_to_feed or self.prices[slot] < 0 or self.schedule_w[slot] < math.inf

    def delay(self, stay: PlannedSession, slot: int) -> float:
        """EUR for each kWh that the car gets in this slot, on top of the price."""
        waited = slot - next(iter(stay.hours))
        return self._ties[stay] * slot + (self._hurry * waited if stay.car.mode == "fast" else 0)

    def miss(self, stay: PlannedSession) -> float:
        """EUR for each kWh missing from the wish. What is missing from the share counts once more."""
        return self._miss * (1 + 20 * self.ranks[stay])

    def car_score(self, draft: Draft, stay: PlannedSession, priced: bool = True) -> float:
        energy = draft.energy_kwh(stay)
        eur = sum(kwh * (self.prices[t] * priced + self.delay(stay, t)) for t, kwh in energy.items())
        missing_kwh = draft.missing_kwh(stay)
        owed_kwh = max(0, missing_kwh - stay.car.energy_kwh + self.shares_kwh[stay])
        return eur + self.miss(stay) * (missing_kwh + owed_kwh) + self.start_eur * draft.starts(stay)

    def score(self, draft: Draft) -> float:
        job, kwh_per_w = draft.job, draft.job.slot_hours / 1000
        eur = sum(self.car_score(draft, stay, priced=False) for stay in self.ranks)
        for slot, grid_w in enumerate(draft.grid_w()):
            rate = grid_w * (self.prices[slot] if grid_w > 0 else self.feed_in_prices[slot])
            rate += self.firm * max(0, grid_w - self.cap_w[slot]) - self.wear * min(0, draft.battery_w[slot])
            if self.schedule_w[slot] < math.inf:
                rate += job.schedule_penalty_eur_per_kwh * abs(grid_w - self.schedule_w[slot])
            eur += rate * kwh_per_w
        for duty, running in draft.running.items():
            eur += self.load_miss * (duty.missing_kwh(running) + duty.overdue_slots(running) * duty.slot_kwh)
            eur += self.start_eur * sum(
                t - 1 not in running and (t > 0 or not duty.load.running) for t in running
            )
            extra = (len(running.intersection(day.slots)) - duty.slots_needed(day) for day in duty.days)
            eur += self.firm * duty.slot_kwh * sum(max(0, slots) for slots in extra)
        if job.battery:
            eur += self.firm * max(0, job.battery.goal_kwh - draft.stored_kwh(job.battery)[-1])
        return eur
