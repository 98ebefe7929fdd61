"""Plans and history, and what the overview makes of them."""

import html
import json
import re
from datetime import UTC, datetime, timedelta

import pytest
from sqlalchemy import delete, func, insert, select, true

from clscore.messages.prices import Prices
from clscore.times import QUARTER_HOUR, quarter_start, utc_now
from emt_backend.boxes import history
from emt_backend.boxes.charts import price_chart
from emt_backend.boxes.live import Live
from emt_backend.boxes.tables import history as stored
from emt_backend.boxes.tables import in_group
from emt_backend.core.workers import take_turn
from emt_backend.dispatch.flexibility import sum_plans
from tests.rigs.access import backend  # noqa: F401

pytestmark = pytest.mark.both_databases

NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)
MINUTE = timedelta(minutes=1)


def sample(backend, now):
    with backend.work(now) as work:
        samples = history.take_samples(work.connection, Live(now, work.timing.silence))
        history.add_samples(work.connection, now, samples)


def steps(backend, box_id, step_s):
    with backend.work() as work:
        found = history.box_history(work.connection, box_id, step_s, NOON, NOON + timedelta(hours=1))
    return [(step.power_w, step.planned_w, step.limit_w) for step in found]


def test_samples_become_means_and_thin_out_with_age(backend):
    backend.enrol("a"), backend.enrol("b")
    backend.plan("a", NOON, [2000], NOON)
    for minute, power_w, limit_w in (0, 1000, None), (1, 3000, 6000), (2, 2000, 4200), (15, 6000, None):
        now = NOON + minute * MINUTE
        backend.site("a", now, power_w=power_w, state="yellow" if limit_w else "green", limit_w=limit_w)
        backend.site("b", now, power_w=-500)
        sample(backend, now)
    assert steps(backend, "a", 60) == [
        (1000, 2000, None),
        (3000, 2000, 6000),
        (2000, 2000, 4200),
        (6000, None, None),
    ]
    assert steps(backend, "a", 900) == [(2000, 2000, 4200), (6000, None, None)]
    with backend.work() as work:
        assert [step.power_w for step in history.summed_history(work.connection, true(), 900, NOON)] == [
            1500,
            5500,
        ]

    for minute in 0, 1:
        sample(backend, NOON + timedelta(days=4) + minute * MINUTE)
    assert [steps(backend, "a", step_s) for step_s in (60, 900, 3600)] == [[], [], [(3000, 2000, 4200)]]
    backend.http.delete("/api/v1/boxes/a").raise_for_status()
    assert (steps(backend, "a", 3600), steps(backend, "b", 3600)) == ([], [(-500, None, None)])


@pytest.mark.parametrize(("step_s", "kept"), [(60, 180), (900, 288), (3600, 744), (86_400, 731)])
def test_each_step_is_kept_for_its_time_and_a_backlog_goes_bit_by_bit(backend, step_s, kept):
    now_s = int(NOON.timestamp()) // step_s * step_s
    row = {"step_s": step_s, "box_id": "aged", "samples": 1, "power_sum_w": 1, "plan_samples": 0}
    rows = [row | {"start_s": now_s - age * step_s, "plan_sum_w": 0} for age in range(1, kept + 6)]
    with backend.work() as work, work.connection.begin_nested() as trial:
        work.connection.execute(delete(stored))
        work.connection.execute(insert(stored), rows)
        oldest = []
        for _ in range(3):
            history.add_samples(work.connection, NOON, [])
            oldest.append((now_s - work.connection.scalar(select(func.min(stored.c.start_s)))) // step_s)
        trial.rollback()
    assert oldest == [kept + 2, kept, kept]


def test_plans_that_start_at_different_times_add_up_by_quarter_hour(backend):
    plans = {
        "early": (-2, [9, 9, 100, -200]),
        "late": (1, [10, 20, 30]),
        "over": (-3, [9]),
        "far": (3, [9]),
        "none": (0, []),
    }
    for box_id, (ahead, planned_w) in plans.items():
        backend.enrol(box_id, groups=["plans"])
        backend.plan(box_id, NOON + ahead * QUARTER_HOUR, planned_w, NOON)
    backend.enrol("silent", groups=["plans"])
    backend.plan("silent", NOON, [9, 9, 9], NOON - timedelta(hours=1))
    with backend.work() as work:
        totals = sum_plans(work.connection, NOON + MINUTE, 3, in_group("plans"))
    assert [(slot.boxes, slot.planned_w, slot.up_w, slot.down_w) for slot in totals] == [
        (1, 100, 200, 50),
        (2, -190, 420, 105),
        (1, 20, 40, 10),
    ]
    assert backend.get("boxes/late/flexibility")["down"]["power_w"] == [5, 10, 15]


def test_overview_adds_up_a_group_and_leaves_out_an_absurd_reading(backend):
    for box_id, power_w in ("x", 1_200_000), ("y", 34_000), ("broken", 1e308):
        backend.enrol(box_id, feeder="f9")
        backend.site(box_id, power_w=power_w, charging_w=1e308)
    backend.plan("x", quarter_start(utc_now()), [800_000] * 4)
    sample(backend, utc_now())
    page = backend.http.get("/groups/f9", headers={"Accept-Language": "de"}).text.replace("\xa0", " ")
    assert re.findall("<strong>(.*?)</strong>", page) == ["3", "1,23 MW", "1,60 MW", "400,0 kW", "0", "0"]
    assert "1.234,0" in page
    assert [step["power_w"] for step in backend.get("boxes/y/history", step="minute")] == [34_000]
    group = {"name": "f9", "kind": "feeder", "boxes": 3, "online": 3, "limited": 0, "power_w": 1_234_000}
    assert group in backend.get("groups")


def test_only_forecast_prices_have_a_band():
    bounds = {"low_eur_per_mwh": [80, -20], "high_eur_per_mwh": [80, 140]}
    prices = Prices(issued_at=NOON, start=NOON, eur_per_mwh=[80, 95], known=[True, False], **bounds)
    readouts = json.loads(html.unescape(re.search('data-readouts="(.*?)"', price_chart(prices, NOON))[1]))
    assert [each[1:] for each in readouts[:2]] == [
        ["Mon 2 Mar 2026 13:00", "", "80", ""],
        ["Mon 2 Mar 2026 13:15", "-20 … 140", "", "95"],
    ]


def test_a_turn_goes_to_one_worker_and_survives_a_clock_that_was_far_ahead(backend):
    with backend.work() as work:
        moments = [NOON, NOON, NOON + MINUTE, NOON - timedelta(days=400)]
        assert [take_turn(work.connection, "job", now, now + MINUTE) for now in moments] == [
            True,
            False,
            True,
            True,
        ]
