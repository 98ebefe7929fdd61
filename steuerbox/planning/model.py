"""The linear programme for some of the cars, in the room that everything else leaves."""

import math
from collections import defaultdict
from collections.abc import Container, Mapping

from steuerbox.config.devices import VOLTS
from steuerbox.planning.draft import OFF, TINY, Draft, PlannedSession, Setting
from steuerbox.planning.limits import CLOSED, Draw
from steuerbox.planning.loads import Duty
from steuerbox.planning.objective import Objective
from steuerbox.planning.programme import Programme, Term, total, value
from steuerbox.planning.shortlist import Role


class Model:
    """`base` holds what is settled. A car that is added may raise its last slot there, and use later ones."""

    def __init__(self, base: Draft, objective: Objective) -> None:
        self.base = base
        self.objective = objective
        self.programme = Programme()
        self.currents: dict[PlannedSession, dict[tuple[int, int], Term]] = {}
        """By slot and phases: the mean current while the car is there, beyond what `base` gives it."""
        self.energies: dict[PlannedSession, Term] = {}
        self.costs: list[Term] = []
        self.switches: dict[Duty, list[Term]] = {}
        self.load_misses_kwh: list[Term] = []
        self.battery_kw: list[Term] = []
        # By slot: mean powers beyond `base`, and how far their sum can go.
        self.powers_kw: dict[int, list[Term]] = defaultdict(list)
        self.cars_kw: dict[int, list[Term]] = defaultdict(list)
        self.loads_kw: dict[int, list[Term]] = defaultdict(list)
        self.lowest_kw: dict[int, float] = defaultdict(float)
        self.highest_kw: dict[int, float] = defaultdict(float)
        self._reach = base
        if base.job.battery:
            self._reach = base.copy()
            for slot in range(base.job.slot_count):
                self._reach.set_battery(slot, -base.job.battery.max_discharge_w)
        self._draws: dict[tuple[str, int], list[Term]] = defaultdict(list)

    def options(self, stay: PlannedSession) -> dict[int, list[Setting]]:
        """For each open slot, the highest current on each number of phases."""
        settled = self.base.settings[stay]
        first = max(settled, default=0)
        options = {}
        for slot in stay.hours:
            if slot >= first:
                phase_options = (settled[slot].phases,) if slot in settled else stay.phase_options
                most = (self._reach.most(stay, slot, phases) for phases in phase_options)
                options[slot] = [setting for setting in most if setting != OFF]
        return options

    def add_relaxed(self, stay: PlannedSession) -> None:
        """Any current from zero up, and no starts."""
        self.currents[stay] = {}
        for slot, options in self.options(stay).items():
            settled_a = self.base.settings[stay].get(slot, OFF).current_a
            for most_a, phases in options:
                current = self.programme.variable(0, max(0, most_a - settled_a))
                self._add_current(stay, slot, phases, current, current)
            if len(options) > 1:
                shares = (self.currents[stay][slot, phases] * (1 / most_a) for most_a, phases in options)
                self.programme.require(total(shares) <= 1)
        self._add_energy(stay)

    def add_exact(self, stay: PlannedSession, roles: Mapping[int, Role] | None = None) -> None:
        """Off, or between its lowest and highest current; less only in the slot that reaches the target."""
        programme, settled = self.programme, self.base.settings[stay]
        self.currents[stay] = {}
        switches: dict[tuple[int, int], Term] = {}
        starts: list[Term] = []
        was_done: Term = None
        for slot, options in self.options(stay).items():
            role = Role(False, True) if roles is None else roles.get(slot)
            if role is None or not options:
                continue
            if slot in settled:
                ((most_a, phases),) = options
                more = programme.variable(0, max(0, most_a - settled[slot].current_a))
                self._add_current(stay, slot, phases, more, more)
                continue
            done = programme.switch() if role.may_end else None
            ends_here = done if was_done is None or done is None else done - was_done
            for most in options:
                on = self._add_switched_current(
                    stay, slot, most, ends_here, role.must_run and len(options) == 1
                )
                switches[slot, most.phases] = on
                if stay.phases_before(settled, slot) != most.phases:
                    starts.append(programme.variable())
                    programme.require(starts[-1] >= on - switches.get((slot - 1, most.phases), 0))
            if was_done is not None or len(options) > 1:
                running = total(switches[slot, phases] for _, phases in options)
                programme.require(running + (0 if was_done is None else was_done) <= 1)
            if ends_here is not None:
                programme.require(ends_here >= 0)
                was_done = done
        self.costs.append(self.objective.start_eur * total(starts))
        self._add_energy(stay)
        if starts and not settled and not stay.car.charging:
            # Without this the bound spreads a fraction of one start over a long, weak run.
            programme.require(stay.car.energy_kwh * total(starts) >= self.energies[stay])

    def _add_switched_current(
        self, stay: PlannedSession, slot: int, most: Setting, ends_here: Term, must: bool
    ) -> Term:
        programme, floor_a = self.programme, stay.floor_a
        on, mean = programme.switch(int(must)), programme.variable(0, most.current_a)
        held = mean
        programme.require(mean <= most.current_a * on)
        if ends_here is None:
            programme.require(mean >= floor_a * on)
        else:
            programme.require(mean >= floor_a * (on - ends_here))
            if self.base.rooms_w:
                held = programme.variable(0, most.current_a)
                programme.require(held >= mean, held >= floor_a * on)
        self._add_current(stay, slot, most.phases, mean, held)
        return on

    def _add_current(self, stay: PlannedSession, slot: int, phases: int, mean: Term, held: Term) -> None:
        self.currents[stay][slot, phases] = mean
        kw_per_a, there = phases * VOLTS / 1000, stay.hours[slot] / self.base.job.slot_hours
        mean_kw = mean * (kw_per_a * there)
        held_kw = mean_kw if held is mean and there == 1 else held * kw_per_a
        draw, delay = self.base.draw(stay, slot, phases), self.objective.delay(stay, slot)
        self.add_power(slot, draw, mean_kw, held_kw, kw_per_a * stay.car.max_a, delay)
        self.cars_kw[slot].append(mean_kw)

    def add_power(
        self, slot: int, draw: Draw, mean_kw: Term, held_kw: Term, most_kw: float, surcharge: float = 0
    ) -> None:
        """Limits count the power that is held; the meter counts the mean."""
        for limit, share in draw.items():
            if self.base.rooms_w[limit][slot] < math.inf:
                self._draws[limit, slot].append(held_kw if share == 1 else held_kw * share)
        self.costs.append(mean_kw * ((self.objective.prices[slot] + surcharge) * self.base.job.slot_hours))
        self.powers_kw[slot].append(mean_kw)
        self.highest_kw[slot] += most_kw

    def _add_energy(self, stay: PlannedSession) -> None:
        added = (mean * stay.kwh(t, Setting(1, phases)) for (t, phases), mean in self.currents[stay].items())
        self.energies[stay] = total(added) + sum(self.base.energy_kwh(stay).values())

    def add_wish(self, stay: PlannedSession) -> Term:
        """The target as a goal that may be missed. Returns the energy booked beyond it, bound to 0."""
        wish_kwh, share_kwh = stay.car.energy_kwh, self.objective.shares_kwh[stay]
        unmet, owed = self.programme.variable(0, max(0, wish_kwh - share_kwh)), self.programme.variable()
        spare = self.programme.variable(0, 0)
        self.programme.require(self.energies[stay] + unmet + owed - spare == wish_kwh)
        self.costs.append(self.objective.miss(stay) * (unmet + 2 * owed + spare * 0.01))
        return spare

    def close(self) -> None:
        """Adds what ties the devices together, after the last of them."""
        for (limit, slot), terms in self._draws.items():
            room_w = self.base.rooms_w[limit][slot]
            # Below zero, the settled devices count on the battery.
            is_owed = bool(self.battery_kw) and room_w != CLOSED
            self.programme.require(total(terms) <= (room_w if is_owed else max(0, room_w)) / 1000)

    def result(self, skip: Container[tuple[PlannedSession, int]] = ()) -> Draft:
        draft = self.base.copy()
        for stay, currents in self.currents.items():
            settings = dict(self.base.settings[stay])
            for (slot, phases), mean in currents.items():
                if (mean_a := value(mean)) > 2 * TINY and (stay, slot) not in skip:
                    current_a = max(stay.floor_a, mean_a + self.base.settings[stay].get(slot, OFF).current_a)
                    settings[slot] = Setting(min(stay.car.max_a, current_a), phases)
            draft.replace(stay, settings)
        for duty, switches in self.switches.items():
            for slot, on in enumerate(switches):
                if value(on) > 0.5:
                    draft.run(duty, slot)
        for slot, power_kw in enumerate(self.battery_kw):
            draft.set_battery(slot, 1000 * value(power_kw))
        return draft
