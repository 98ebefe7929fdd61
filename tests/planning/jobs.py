"""Jobs for the planning tests."""

from datetime import UTC, datetime, timedelta

from hypothesis import strategies as st

from steuerbox.planning.checker import violations
from steuerbox.planning.job import Job
from steuerbox.planning.planner import make_plan

START = datetime(2026, 1, 5, 17, tzinfo=UTC)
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
