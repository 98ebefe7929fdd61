"""What to ask the planner for, and when to ask again."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

from clscore.messages.commands import ONE_DEVICE_MINIMUM_W, Target
from clscore.messages.flexibility import slot_of
from clscore.times import QUARTER_HOUR, quarter_start
from steuerbox.config.relays import LoadSettings
from steuerbox.control.allocation.batteries import Battery
from steuerbox.control.allocation.chargers import Charger
from steuerbox.control.allocation.loads import LoadRun, power_steps_w
from steuerbox.control.estimation.forecast import History
from steuerbox.control.grid.outlook import GridOutlook
from steuerbox.control.plan.schedule import PlanRequest, Schedule
from steuerbox.model.charge_requests import LATEST_DEPARTURE, Mode
from steuerbox.model.sessions import ChargingSession
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot
from steuerbox.planning.job import MOST_LOADS, BatteryJob, CarJob, Job, LoadJob

_OPEN_ENDED = timedelta(hours=48)
_DAY = timedelta(hours=24)
# A battery is empty when the plan ends, which must be too far off to matter now.
_BATTERY_HORIZON = timedelta(hours=36)
_UNTIL_FULL_WH = 60_000.0
_DRIFT_WH = 250.0
_SURPRISE_W = 1000.0
_RETRY_AFTER = timedelta(minutes=1)
_CALM_FOR = timedelta(minutes=5)
# Without prices, using one's own power is still better than buying it.
_USUAL_EUR_PER_KWH = 0.3
# What a job takes. A wild price or reading must not stop the cycle.
_MOST_EUR_PER_KWH = 100.0
_MOST_W = 1e8


@dataclass(frozen=True)
class PlanInputs:
    """The site as a plan would start from it."""

    site: Site
    snapshot: Snapshot
    grid: GridOutlook
    wallboxes: Sequence[Charger]
    batteries: Sequence[Battery]
    runs: Mapping[str, LoadRun]
    history: History

    def request(self, last: Schedule | None) -> PlanRequest | None:
        """None while the last plan is still good, or nothing needs one."""
        snapshot, now = self.snapshot, self.snapshot.now
        if not (self._charges or self._is_whole_site or (last and last.request.charges)):
            return None
        basis = self._basis()
        if last is not None and last.request.basis == basis and not self._has_drifted(last):
            return None
        cars = tuple(self._car(wallbox, charge) for wallbox, charge in self._charges)
        ends = [now + self._horizon, *(car.departure for car in cars)]
        start = quarter_start(now)
        starts = [start + n * QUARTER_HOUR for n in range(math.ceil((max(ends) - start) / QUARTER_HOUR))]
        targets_w = tuple(self._target_w(when) for when in starts)
        limits_w = tuple(self.grid.lowest_w(max(when, now), when + QUARTER_HOUR) for when in starts)
        return PlanRequest(
            self._job(cars, starts, limits_w, targets_w),
            now,
            {wallbox.name: charge for wallbox, charge in self._charges},
            basis,
            self._has_prices,
            frozenset(w.name for w, _ in self._charges if w.is_deaf or not w.bay.plugged),
            limits_w,
            targets_w,
            snapshot.market.issued_at if snapshot.market else None,
            self.history.lately.watts if self.history.lately else None,
        )

    @cached_property
    def _charges(self) -> list[tuple[Charger, ChargingSession]]:
        """A car that takes nothing is left out, so that the others can count on its share."""
        return [
            (wallbox, charge)
            for wallbox in self.wallboxes
            if (charge := wallbox.bay.charge)
            and charge.missing_wh != 0
            and not wallbox.bay.car.rest
            and self.snapshot.admits(charge)
        ]

    @property
    def _has_prices(self) -> bool:
        return self.snapshot.prices.at(self.snapshot.now) is not None

    @property
    def _is_whole_site(self) -> bool:
        return self.snapshot.meter is not None or any(s.daily_kwh for s in self.site.relays.loads.values())

    @property
    def _horizon(self) -> timedelta:
        if not self._is_whole_site:
            return QUARTER_HOUR
        return _BATTERY_HORIZON if self.site.batteries else _DAY

    def _basis(self) -> object:
        snapshot, now = self.snapshot, self.snapshot.now
        cars = [
            (c.id, c.is_overdue(now), w.bay.plugged, w.is_deaf, w.expected_phases, w.expected_a, w.can_switch)
            for w, c in self._charges
        ]
        quarter = quarter_start(now) if self._is_whole_site else None
        batteries = [battery.part for battery in self.batteries]
        inputs = (snapshot.prices, self._has_prices, snapshot.market, snapshot.pv_forecast)
        return cars, batteries, self.grid, quarter, inputs

    def _has_drifted(self, last: Schedule) -> bool:
        now = self.snapshot.now
        age = now - last.request.at
        # A clock that was set back makes the age negative.
        if timedelta(0) <= age < _RETRY_AFTER:
            return False
        if last.fallback is not None or age < timedelta(0):
            return True
        drifts_wh: dict[str, list[float]] = {mode: [] for mode in Mode}
        for wallbox, charge in self._charges:
            car = last.cars[wallbox.name]
            drifts_wh[car.job.mode].append(car.drift_wh(charge, now))
        # Fast cars share evenly, whichever the plan has put first.
        timed_wh = [*drifts_wh[Mode.COST], sum(drifts_wh[Mode.FAST])]
        if min(timed_wh) < -_DRIFT_WH:
            return True
        if self._is_whole_site and age < _CALM_FOR:
            return False
        lately, assumed_w = self.history.lately, last.request.net_w
        is_surprised = lately and assumed_w is not None and abs(lately.watts - assumed_w) > _SURPRISE_W
        return bool(is_surprised) or max(timed_wh) > _DRIFT_WH

    def _car(self, wallbox: Charger, charge: ChargingSession) -> CarJob:
        now, mode = self.snapshot.now, charge.wish.mode
        departure = None if charge.is_overdue(now) else charge.wish.departure
        if mode is Mode.COST and (departure is None or not self._has_prices):
            mode = Mode.FAST
        missing_wh = _UNTIL_FULL_WH if charge.missing_wh is None else charge.missing_wh
        missing_wh = max(missing_wh, charge.missing_minimum_wh)
        open_end = now + (self._horizon if self._is_whole_site else _OPEN_ENDED)
        return CarJob.model_validate(
            {
                "name": wallbox.name,
                "arrival": now,
                "departure": min(departure or open_end, now + LATEST_DEPARTURE),
                "energy_kwh": missing_wh / 1000,
                "min_energy_kwh": charge.missing_minimum_wh / 1000,
                "mode": mode.value,
                "phases": wallbox.expected_phases,
                "switch_phases": wallbox.can_switch,
                "first_phase": wallbox.settings.grid_phases[0] + 1,
                "max_a": wallbox.expected_a,
                "charging": wallbox.bay.car.offered_a > 0,
                "on_one_phase": wallbox.reading.phases == 1,
                "never_pause": charge.vehicle.never_pause,
                "priority": wallbox.settings.priority,
            }
        )

    def _job(
        self,
        cars: tuple[CarJob, ...],
        starts: list[datetime],
        limits_w: tuple[float | None, ...],
        targets_w: tuple[float | None, ...],
    ) -> Job:
        site, prices, now = self.site, self.snapshot.prices, self.snapshot.now
        spans = [(max(when, now), when + QUARTER_HOUR) for when in starts]
        beside_w = {limit_w: limit_w and self._beside_free_loads_w(limit_w) for limit_w in set(limits_w)}
        household_w, pv_w = self._forecast(starts)
        has_pv = any(pv_w)
        return Job(
            start=starts[0],
            prices_eur_per_kwh=tuple(
                _within(prices.estimate(when), _MOST_EUR_PER_KWH) if self._has_prices else _USUAL_EUR_PER_KWH
                for when in starts
            ),
            known_slots=prices.known_slots(starts[0], len(starts)),
            feed_in_eur_per_kwh=tuple(_within(prices.feed_in(when), _MOST_EUR_PER_KWH) for when in starts)
            if has_pv
            else 0,
            start_cost_eur=site.planning.start_cost_eur,
            cars=cars,
            loads=self._loads(),
            battery=self._battery(),
            household_w=household_w,
            pv_w=pv_w,
            curtail_pv=any(reading.can_limit for reading in self.snapshot.inverters.values()),
            fuse_a=site.settings.fuse_a,
            peak_w=site.settings.peak_w,
            limit_w=tuple(self._for_cars_w(beside_w[limit_w], limit_w == 0) for limit_w in limits_w),
            grid_limit_w=tuple(beside_w[limit_w] for limit_w in limits_w),
            feed_in_limit_w=tuple(self.grid.lowest_w(*span, Target.FEED_IN) for span in spans)
            if has_pv
            else None,
            schedule_w=(self._for_rest_of_slot(targets_w[0]), *targets_w[1:]),
        )

    def _forecast(self, starts: list[datetime]) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """House and PV. What the meter has shown lately fades into the usual within an hour or so."""
        if self.snapshot.meter is None:
            return (0.0,) * len(starts), (0.0,) * len(starts)
        profiles, lately = self.history.profiles, self.history.lately
        peak_w = sum(inverter.peak_w for inverter in self.site.inverters.values())
        house_w = [profiles.house_w(when) for when in starts]
        pv_w = [profiles.pv_w(when, peak_w, self.snapshot.pv_forecast) for when in starts]
        error_w = lately.watts - (house_w[0] - pv_w[0]) if lately else 0.0
        house_w = [watts + error_w * 0.5**slot for slot, watts in enumerate(house_w)]
        pv_w = [made - min(0.0, used) for made, used in zip(pv_w, house_w, strict=True)]
        return _in_watts(house_w), _in_watts(pv_w)

    def _target_w(self, when: datetime) -> float | None:
        market = self.snapshot.market
        slot = slot_of(market.start, len(market.target_w), when) if market else None
        return None if market is None or slot is None else market.target_w[slot]

    def _for_rest_of_slot(self, target_w: float | None) -> float | None:
        """The plan counts cars from now on only, but the quarter-hour also holds what they have drawn."""
        now = self.snapshot.now
        cars_w = sum(wallbox.reading.power_w or 0.0 for wallbox in self.wallboxes)
        return (
            None
            if target_w is None
            else _within(target_w - cars_w * ((now - quarter_start(now)) / QUARTER_HOUR), _MOST_W)
        )

    def _for_cars_w(self, limit_w: float | None, is_stop: bool) -> float | None:
        """A stop holds even in the sun, and a battery of higher priority keeps its part of a limit."""
        if limit_w is None or is_stop:
            return limit_w
        first = (b for b in self.batteries if b.part and b.settings.priority > self._cars_priority)
        kept_w = sum(battery.settings.max_charge_w for battery in first)
        return max(0.0, limit_w - kept_w) if kept_w else None

    @cached_property
    def _cars_priority(self) -> float:
        return max((wallbox.settings.priority for wallbox, _ in self._charges), default=-math.inf)

    def _beside_free_loads_w(self, limit_w: float) -> float:
        """Loads that run when they like keep their part of a limit, unless the cars come first."""
        priority = self._cars_priority
        for load in (load for load in self.site.relays.loads.values() if not load.daily_kwh):
            fixed_w, steps_w = power_steps_w(load)
            fitting_w = [step_w for step_w in steps_w if step_w <= limit_w and load.priority >= priority]
            limit_w -= (max if load.priority > priority else min)(fitting_w, default=fixed_w)
        for limited in (each for each in self.site.limited_loads.values() if each.priority >= priority):
            limit_w -= min(limited.rated_w, math.inf if limited.priority > priority else ONE_DEVICE_MINIMUM_W)
        return max(0.0, limit_w)

    def _loads(self) -> tuple[LoadJob, ...]:
        planned = [(name, load) for name, load in self.site.relays.loads.items() if load.daily_kwh]
        return tuple(self._load(name, load) for name, load in planned[:MOST_LOADS])

    def _load(self, name: str, load: LoadSettings) -> LoadJob:
        """As it stood when the quarter-hour began, since the plan books all of that."""
        run, now = self.runs[name], self.snapshot.now
        into_slot_s = (now - quarter_start(now)).total_seconds()
        in_slot_wh = load.rated_w * min(run.for_s, into_slot_s) / 3600 if run.is_on else 0.0
        return LoadJob(
            name=name,
            power_w=max(1.0, load.rated_w),
            phases=load.phases,
            energy_kwh_per_day=load.daily_kwh,
            energy_today_kwh=None if run.today_wh is None else max(0.0, run.today_wh - in_slot_wh) / 1000,
            max_pause_minutes=load.longest_pause_s / 60,
            min_run_minutes=load.min_run_s / 60,
            running=bool(run.is_on),
            since_minutes=min(1e6, round(max(0.0, run.for_s - into_slot_s) / 60)),
        )

    def _battery(self) -> BatteryJob | None:
        """All that can be steered, as one."""
        steered = [battery for battery in self.batteries if battery.part]
        if not steered or self.snapshot.meter is None:
            return None
        each = [battery.settings for battery in steered]
        capacity_kwh = min(1e4, sum(settings.capacity_wh for settings in each) / 1000)
        stored = min(1.0, sum(b.part * max(0.0, b.reading.soc_percent or 0.0) for b in steered) / 100)
        reserve = min(1.0, sum(b.part * b.settings.reserve_percent for b in steered) / 100)
        efficiency = max(0.1, math.sqrt(min(settings.efficiency for settings in each)))
        return BatteryJob(
            capacity_kwh=capacity_kwh,
            stored_kwh=capacity_kwh * stored,
            reserve_kwh=capacity_kwh * reserve,
            final_kwh=capacity_kwh * reserve,
            # Each takes its part of the power, so the weakest sets the pace.
            max_charge_w=min(b.settings.max_charge_w / b.part for b in steered),
            max_discharge_w=min(b.settings.max_discharge_w / b.part for b in steered),
            charge_efficiency=efficiency,
            discharge_efficiency=efficiency,
            wear_eur_per_kwh=max(settings.wear_eur_per_kwh for settings in each),
            to_cars=all(settings.may_feed_cars for settings in each),
        )


def _within(value: float, most: float) -> float:
    return max(-most, min(most, value))


def _in_watts(values: list[float]) -> tuple[float, ...]:
    return tuple(round(max(0.0, min(_MOST_W, watts))) for watts in values)
