"""Jobs for the planning tests."""

from datetime import UTC, datetime, timedelta

from hypothesis import strategies as st

from steuerbox.planning.checker.rules import violations
from steuerbox.planning.job import Job
from steuerbox.planning.planner import make_plan

START = datetime(2026, 1, 5, 22, tzinfo=UTC)
"""An hour before German midnight."""
FULL_KWH = 2.76
"""A quarter-hour at 16 A on three phases."""
FLOOR_KWH = 1.035


def car(energy_kwh, name="a", arrives=0, leaves=20_000, **fields):
    """Times are minutes after the start."""
    arrival, departure = (START + timedelta(minutes=minutes) for minutes in (arrives, leaves))
    return {"name": name, "arrival": arrival, "departure": departure, "energy_kwh": energy_kwh, **fields}


def job(prices, *cars, **fields):
    return Job(**{"start": START, "prices_eur_per_kwh": prices, "cars": cars, **fields})


def solve(job):
    plan = make_plan(job, budget_s=100)
    assert plan.fallback is None
    assert violations(job, plan) == []
    return plan


def running(series):
    return [slot for slot, value in enumerate(series) if value]


def series(values, count):
    return st.lists(values, min_size=count, max_size=count)


def cents(low, high):
    return st.integers(low, high).map(lambda value: value / 100)


LIMITS_W = st.sampled_from([None, 0, 1400, 4000, 4200, 6000, 9000, 15000])


@st.composite
def cars(draw, name, slots, modes=("cost", "cost", "fast")):
    arrives = draw(st.integers(-20, slots * 6))
    energy_kwh = draw(cents(0, slots * 150))
    return car(
        energy_kwh,
        name,
        arrives,
        leaves=arrives + slots * 18 - draw(st.integers(0, slots * 18)),
        min_energy_kwh=energy_kwh * draw(st.sampled_from([0, 0, 0.1, 0.5, 1])),
        mode=draw(st.sampled_from(modes)),
        phases=draw(st.sampled_from([3, 3, 1, 2])),
        min_a=draw(st.sampled_from([6, 6, 6, 0, 10])),
        max_a=draw(st.sampled_from([16, 16, 10, 32])),
        charging=draw(st.booleans()),
        priority=draw(st.sampled_from([0, 0, 1])),
    )


@st.composite
def garages(draw, most_cars, most_slots):
    slots = draw(st.integers(2, most_slots))
    return job(
        draw(series(cents(-20, 60), slots)),
        *(draw(cars(f"car {n}", slots)) for n in range(draw(st.integers(1, most_cars)))),
        limit_w=draw(LIMITS_W | series(LIMITS_W, slots)),
        start_cost_eur=draw(st.sampled_from([0, 0.05, 0.5])),
    )


def battery(**fields):
    sizes = {"capacity_kwh": 10, "stored_kwh": 0, "max_charge_w": 4000, "max_discharge_w": 4000}
    return sizes | {"charge_efficiency": 1, "discharge_efficiency": 1} | fields


def load(energy_kwh_per_day, **fields):
    return {"name": "pump", "power_w": 2000, "energy_kwh_per_day": energy_kwh_per_day, **fields}


def one_of(*values):
    return st.sampled_from(values)


BATTERIES = st.builds(
    battery,
    capacity_kwh=one_of(3, 10),
    stored_kwh=one_of(0, 1, 3),
    reserve_kwh=one_of(0, 2),
    final_kwh=one_of(None, 0, 3),
    charge_efficiency=one_of(0.9, 1),
    discharge_efficiency=one_of(0.9, 1),
    wear_eur_per_kwh=one_of(0, 0.05),
    from_grid=st.booleans(),
    to_grid=st.booleans(),
    to_cars=st.booleans(),
)
LOADS = st.builds(
    load,
    one_of(0, 10, 30),
    phases=one_of(3, 1),
    energy_today_kwh=one_of(None, 8),
    max_pause_minutes=one_of(None, 20, 60),
    min_run_minutes=one_of(0, 40),
    running=st.booleans(),
    since_minutes=one_of(0, 20, 200),
)


@st.composite
def sites(draw, most_slots=10):
    slots = draw(st.integers(2, most_slots))
    wishes = [
        draw(cars(f"car {n}", slots, ("cost", "cost", "fast", "solar")))
        | {"never_pause": draw(one_of(False, False, False, True))}
        | {"switch_phases": draw(st.booleans()), "first_phase": draw(one_of(1, 2, 3))}
        for n in range(draw(st.integers(0, 3)))
    ]
    limits = st.none() | LIMITS_W | series(LIMITS_W, slots)
    return job(
        draw(series(cents(-20, 60), slots)),
        *wishes,
        battery=draw(st.none() | BATTERIES),
        loads=[each | {"name": str(n)} for n, each in enumerate(draw(st.lists(LOADS, max_size=2)))],
        household_w=draw(series(one_of(300, 2000, 7000), slots)),
        pv_w=draw(st.just(0) | series(one_of(0, 3000, 9000), slots)),
        feed_in_eur_per_kwh=draw(st.just(0.08) | series(cents(-20, 30), slots)),
        curtail_pv=draw(st.booleans()),
        fuse_a=draw(one_of(None, 10, 20, 35)),
        **{key: draw(limits) for key in ("limit_w", "grid_limit_w", "peak_w", "feed_in_limit_w")},
        known_slots=draw(one_of(None, 3)),
        schedule_w=draw(st.none() | series(one_of(None, -2000, 5000), slots)),
        start_cost_eur=draw(one_of(0, 0.05)),
    )
