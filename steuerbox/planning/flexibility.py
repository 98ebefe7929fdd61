"""How far and how long the site could leave its plan, without a solver.

Each offer is found by making the plan that delivers it: cars in cost mode and the battery are pushed as far
as they go, and make up for it afterwards. Offers are alternatives; they cannot be added up.
"""

import math
from datetime import datetime
from typing import Literal, NamedTuple

from steuerbox.planning.battery import steer
from steuerbox.planning.draft import OFF, TINY, Draft, PlannedSession, Setting
from steuerbox.planning.earliest import reserve_minimums
from steuerbox.planning.job import BatteryJob, Job
from steuerbox.planning.limits import CLOSED
from steuerbox.planning.plan import Plan, _Frozen

Direction = Literal["up", "down"]

_LENGTHS = (1, 2, 4, 8)
_SMALLEST_W = 100


class Change(_Frozen):
    power_w: float
    """Grid power is at least this far from the plan in every slot of the change."""
    minutes: int
    cost_eur: float
    """What the bill, battery wear and starts come to beyond the plan, catching up included."""


class SlotFlexibility(_Frozen):
    start: datetime
    planned_w: float
    up: Change | None
    """More import, or less export."""
    down: Change | None


def flexibility(job: Job, plan: Plan, slots: int = 96) -> tuple[SlotFlexibility, ...]:
    """For each of the first `slots`, given that the plan has run until then."""
    site = _Site(job, plan)
    return tuple(
        SlotFlexibility(
            start=job.slot_start(slot),
            planned_w=plan.grid_w[slot],
            up=site.offer(slot, "up"),
            down=site.offer(slot, "down"),
        )
        for slot in range(min(slots, job.slot_count))
    )


def deliver(job: Job, plan: Plan, slot: int, direction: Direction, change: Change) -> Plan:
    """The plan that keeps an offer. Its `grid_w` can serve as a job's `schedule_w`."""
    attempt = _Site(job, plan).attempt(range(slot, slot + change.minutes // job.slot_minutes), direction)
    if attempt is None:
        raise ValueError("this plan makes no such offer")
    return attempt.draft.to_plan()


class _Attempt(NamedTuple):
    draft: Draft
    power_w: float
    cost_eur: float


class _Site:
    def __init__(self, job: Job, plan: Plan) -> None:
        self.job = job
        self.draft = draft = reserve_minimums(job)
        self._free_from = {stay: max(draft.settings[stay], default=-1) + 1 for stay in draft.stays}
        for stay, car in zip(draft.stays, plan.cars, strict=True):
            draft.replace(
                stay, {t: Setting(amps, car.phases[t]) for t, amps in enumerate(car.current_a) if amps}
            )
        for duty, load in zip(draft.duties, plan.loads, strict=True):
            for slot in (slot for slot, running in enumerate(load.running) if running):
                draft.run(duty, slot)
        for slot, power_w in enumerate(plan.battery.power_w if plan.battery else ()):
            draft.set_battery(slot, power_w)
        self._cars_w, self._grid_w = draft.cars_w(), draft.grid_w()
        self._stored_kwh = draft.stored_kwh(job.battery) if job.battery else []
        self._energy_kwh = {stay: draft.energy_kwh(stay) for stay in draft.stays}
        self._by_price = {s: sorted(s.hours, key=job.prices_eur_per_kwh.__getitem__) for s in draft.stays}
        self._eager = [stay for stay in draft.stays if stay.car.mode == "fast" or draft.missing_kwh(stay)]

    def offer(self, slot: int, direction: Direction) -> Change | None:
        """The most that one slot can give, for as long as that lasts."""
        change = None
        for length in (length for length in _LENGTHS if slot + length <= self.job.slot_count):
            attempt = self.attempt(range(slot, slot + length), direction)
            if attempt is None or attempt.power_w < (0.9 * change.power_w if change else _SMALLEST_W):
                break
            power_w, minutes = math.floor(attempt.power_w + 1e-3), length * self.job.slot_minutes
            change = Change(power_w=power_w, minutes=minutes, cost_eur=round(attempt.cost_eur, 4))
        return change

    def attempt(self, block: range, direction: Direction) -> _Attempt | None:
        draft, cars_w, touched = self.draft.copy(), list(self._cars_w), set(block)
        starts = 0
        for stay in draft.stays:
            slots = [slot for slot in block if slot in stay.hours and slot >= self._free_from[stay]]
            if not slots or stay.car.mode != "cost" or stay in self._eager:
                continue
            if (self._raise if direction == "up" else self._lower)(draft, stay, slots):
                before, after = self._energy_kwh[stay], draft.energy_kwh(stay)
                for slot in (slot for slot in before.keys() | after.keys() if slot >= block.start):
                    cars_w[slot] += (after.get(slot, 0) - before.get(slot, 0)) * 1000 / self.job.slot_hours
                    touched.add(slot)
                starts += draft.starts(stay) - self.draft.starts(stay)
        if battery := self.job.battery:
            for push_w in (math.inf if direction == "up" else -math.inf, 0):
                trial, changed = draft.copy(), set(touched)
                if self._shift_battery(trial, battery, block, push_w, cars_w, changed):
                    draft, touched = trial, changed
                    break
            else:
                return None
        if direction == "down" and any(self._would_step_in(draft, stay, block) for stay in self._eager):
            return None
        return self._measure(draft, block, direction, cars_w, touched, starts)

    def _raise(self, draft: Draft, stay: PlannedSession, slots: list[int]) -> bool:
        settings = draft.settings[stay]
        if max(settings, default=-1) < slots[0]:
            return False
        for slot in slots:
            draft.put(stay, slot, max(draft.strongest(stay, slot), settings.get(slot, OFF), key=_power_w))
        extra_kwh = _booked_kwh(draft, stay) - stay.car.energy_kwh
        for slot in [
            slot for slot in reversed(self._by_price[stay]) if slot > slots[-1] and slot in settings
        ]:
            setting = settings[slot]
            kwh = stay.kwh(slot, setting)
            lower = Setting(
                max(stay.floor_a, setting.current_a * (1 - max(0, extra_kwh) / kwh)), setting.phases
            )
            draft.put(stay, slot, lower := OFF if extra_kwh >= kwh else lower)
            extra_kwh -= kwh - stay.kwh(slot, lower)
        draft.replace(stay, dict(settings))
        return True

    def _lower(self, draft: Draft, stay: PlannedSession, slots: list[int]) -> bool:
        """A pause, or else the lowest current, if later slots can make up for it."""
        before = dict(draft.settings[stay])
        running = [slot for slot in slots if slot in before]
        for pauses in (True, False) if running else ():
            for slot in running:
                draft.put(stay, slot, OFF if pauses else Setting(stay.floor_a, before[slot].phases))
            missing_kwh = stay.car.energy_kwh - _booked_kwh(draft, stay)
            for slot in (slot for slot in self._by_price[stay] if slot > slots[-1]):
                if missing_kwh < TINY:
                    break
                most, had_kwh = draft.strongest(stay, slot), stay.kwh(slot, before.get(slot, OFF))
                if (most_kwh := stay.kwh(slot, most)) > had_kwh:
                    needed_a = most.current_a * min(1, (had_kwh + missing_kwh) / most_kwh)
                    draft.put(stay, slot, raised := Setting(max(stay.floor_a, needed_a), most.phases))
                    missing_kwh -= stay.kwh(slot, raised) - had_kwh
            draft.replace(stay, dict(draft.settings[stay]) if missing_kwh < TINY else before)
            if missing_kwh < TINY:
                return True
        return False

    def _shift_battery(
        self,
        draft: Draft,
        battery: BatteryJob,
        block: range,
        push_w: float,
        cars_w: list[float],
        touched: set[int],
    ) -> bool:
        """After the block it returns to its planned level as soon as it can. False if it cannot."""
        stored_kwh = self._stored_kwh[block.start]
        for slot in range(block.start, self.job.slot_count):
            if slot not in touched and abs(stored_kwh - self._stored_kwh[slot]) < TINY:
                stored_kwh = self._stored_kwh[slot + 1]
                continue
            if slot in block:
                wanted_w = self.draft.battery_w[slot] + push_w
            else:
                gain_kwh = self._stored_kwh[slot + 1] - stored_kwh
                factor = 1 / battery.charge_efficiency if gain_kwh > 0 else battery.discharge_efficiency
                wanted_w = gain_kwh * factor * 1000 / self.job.slot_hours
            stored_kwh = steer(draft, battery, slot, wanted_w, stored_kwh, cars_w[slot])
            touched.add(slot)
            for room_w in draft.rooms_w.values():
                gives_less = draft.battery_w[slot] > self.draft.battery_w[slot] + 1e-3
                if gives_less if room_w[slot] == CLOSED else room_w[slot] < -1e-3:
                    return False
        return stored_kwh > min(self._stored_kwh[-1], battery.goal_kwh) - 10 * TINY

    def _would_step_in(self, draft: Draft, stay: PlannedSession, block: range) -> bool:
        """A car that is in a hurry or short takes whatever the others give up."""
        last = max(stay.hours if draft.missing_kwh(stay) else draft.settings[stay], default=-1)
        return any(
            draft.strongest(stay, slot).power_w > draft.settings[stay].get(slot, OFF).power_w + 1
            for slot in block
            if slot in stay.hours and slot <= last
        )

    def _measure(
        self,
        draft: Draft,
        block: range,
        direction: Direction,
        cars_w: list[float],
        touched: set[int],
        starts: int,
    ) -> _Attempt:
        connection, job = draft.connection, self.job
        wear_eur_per_w = (job.battery.wear_eur_per_kwh if job.battery else 0) * job.slot_hours / 1000
        cost_eur, changes_w = starts * job.start_cost_eur, []
        for slot in touched:
            grid_w = connection.grid_w(slot, cars_w[slot] + draft.loads_w(slot) + draft.battery_w[slot])
            cost_eur += connection.bill_eur(slot, grid_w) - connection.bill_eur(slot, self._grid_w[slot])
            cost_eur += wear_eur_per_w * (min(0, self.draft.battery_w[slot]) - min(0, draft.battery_w[slot]))
            if slot in block:
                changes_w.append((grid_w - self._grid_w[slot]) * (1 if direction == "up" else -1))
        return _Attempt(draft, min(changes_w), cost_eur)


def _power_w(setting: Setting) -> float:
    return setting.power_w


def _booked_kwh(draft: Draft, stay: PlannedSession) -> float:
    return sum(stay.kwh(slot, setting) for slot, setting in draft.settings[stay].items())
