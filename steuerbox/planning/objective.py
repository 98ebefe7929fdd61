"""What makes one plan better than another, in euros: the price, and weights that rank all else."""

from steuerbox.planning.draft import Draft, Stay
from steuerbox.planning.job import Job

_START_TIE_EUR = 1e-5


class Objective:
    def __init__(self, job: Job, stays: list[Stay]) -> None:
        self.prices = list(job.prices_eur_per_kwh)
        self.start_eur = job.start_cost_eur + _START_TIE_EUR
        self.shares_kwh = {stay: stay.car.energy_kwh for stay in stays}
        """What each car is owed when not all wishes fit."""
        self._hurry = 1 + 2 * (max(self.prices) - min(self.prices)) + 2 * job.start_cost_eur
        longest_hurry = max((len(stay.hours) for stay in stays if stay.car.mode == "fast"), default=0)
        self._miss = (self._hurry + max(map(abs, self.prices))) * (20 + longest_hurry)
        levels = sorted({stay.car.priority for stay in stays})
        self.ranks = {stay: levels.index(stay.car.priority) for stay in stays}
        # Earlier wins a tie, and the more so the sooner a car leaves. That lines the cars up one after
        # the other, where they would otherwise take turns at no gain.
        tie = (1e-7 if len(stays) == 1 else 1e-4) / job.slot_count
        line = sorted(stays, key=lambda stay: (stay.car.departure, not stay.car.charging))
        self._ties = {stay: tie * (1 - place / len(line) / 2) for place, stay in enumerate(line)}

    def delay(self, stay: Stay, slot: int) -> float:
        """EUR for each kWh that the car gets in this slot, on top of the price."""
        waited = slot - next(iter(stay.hours))
        return self._ties[stay] * slot + (self._hurry * waited if stay.car.mode == "fast" else 0)

    def miss(self, stay: Stay) -> float:
        """EUR for each kWh missing from the wish. What is missing from the share counts once more."""
        return self._miss * (1 + 20 * self.ranks[stay])

    def score(self, draft: Draft, stays: list[Stay] | None = None) -> float:
        eur = 0.0
        for stay in stays or self.ranks:
            energy = draft.energy_kwh(stay)
            eur += sum(kwh * (self.prices[t] + self.delay(stay, t)) for t, kwh in energy.items())
            owed_kwh = max(0, self.shares_kwh[stay] - sum(energy.values()))
            eur += self.miss(stay) * (draft.missing_kwh(stay) + owed_kwh) + self.start_eur * draft.starts(
                stay
            )
        return eur
