"""The control functions, their ranks and their release, in the box's own cycle."""

from datetime import datetime, timedelta

import pytest

from clscore.messages.commands import Level, Target, Window
from tests.rigs.grid import (
    at,
    box,  # noqa: F401
    make_box,  # noqa: F401
)

MARKET = {"party": "market", "sender": "pool"}
RAMP = {"minimum_w": 4200, "full_w": 11_200, "ramp_s": 600}


def limits_each_minute(box, count):
    seen = []
    for _ in range(count):
        box.run(1, step_s=30)
        seen.append(box.grid.max_w)
    return seen


def test_a_feeder_share_only_tightens(box):
    box.give("reserve", limit_w=5000)
    box.give("feeder-share", limit_w=7000)
    assert box.grid.max_w == 5000
    box.give("direct", limit_w=9000)
    assert box.grid.max_w == 7000


def test_each_function_outranks_those_before_it_and_revoking_uncovers_them(box):
    all_week = Window(days=["tue"], start="00:00", end="00:00", level=Level(limit_w=5100))
    given = [
        box.give("reserve", limit_w=5000),
        box.give("programme", windows=[all_week]),
        box.give("schedule", start=at(0), seconds=900, levels=[Level(limit_w=5200)]),
        box.give("wiper", limit_w=5300, until=at(60)),
        box.give("direct", limit_w=5400),
        box.give("yellow", limit_w=5500),
        box.give("emergency", limit_w=5600),
    ]
    assert box.receipt(given[0]) == ("received", given[-1])
    seen = []
    for command_id in reversed(given):
        seen.append(box.grid.max_w)
        box.give("revoke", revokes=command_id)
    assert (seen, box.grid.max_w) == ([5600, 5500, 5400, 5300, 5200, 5100, 5000], None)


def test_market_tightens_but_never_loosens_and_learns_what_outranked_it(box):
    grid = box.give("reserve", limit_w=6900)
    looser = box.give("direct", limit_w=None, priority=1000, **MARKET)
    box.give("revoke", revokes=grid, **MARKET)
    assert (box.grid.max_w, box.receipt(looser)) == (6900, ("received", grid))
    tighter = box.give("direct", limit_w=0, **MARKET)
    box.run(1)
    assert (box.grid.state, box.grid.max_w) == ("yellow", 0)
    assert box.receipt(tighter) == box.receipt(grid) == ("applied", None)


def test_market_cannot_use_up_the_place_for_grid_commands(box):
    book = box.book
    for number in range(100):
        book = book.accept(box.make("wiper", start=at(60 + number), until=at(61 + number), **MARKET), box.now)
    box.change(book)
    last = box.give("direct", limit_w=5000, **MARKET)
    assert box.receipt(last) == ("failed", "the box already holds 100 commands")
    assert box.receipt(box.give("red", start=at(30))) == ("received", None)


@pytest.mark.parametrize(("percent", "export_w"), [(100, 10_000), (60, 6000), (30, 3000), (0, 0)])
def test_feed_in_percentages_refer_to_the_modules(box, percent, export_w):
    box.give("direct", target="feed-in", percent=percent)
    assert (box.grid.feed_in.max_w, box.grid.max_w) == (export_w, None)


def test_what_the_site_cannot_do_fails_with_the_cause(make_box):
    box = make_box()
    percent = box.give("direct", target="feed-in", percent=60)
    relay = box.give("direct", target="S1", closed=True)
    box.run(1)
    assert box.receipt(percent)[0] == box.receipt(relay)[0] == "failed"
    assert "grid.module_w" in box.receipt(percent)[1]
    assert "S1" in box.receipt(relay)[1]


@pytest.mark.parametrize(
    ("day", "window", "utc_hours"),
    [
        ("2026-03-28", ("17:00", "19:00"), [16, 17]),
        ("2026-03-29", ("17:00", "19:00"), [15, 16]),
        ("2026-03-29", ("01:00", "04:00"), [0, 1]),
        ("2026-03-29", ("02:00", "03:00"), []),
        ("2026-10-25", ("02:00", "03:00"), [0, 1]),
        ("2026-10-25", ("17:00", "19:00"), [16, 17]),
        ("2026-10-25", ("23:00", "04:00"), [0, 1, 2, 22, 23]),
    ],
)
def test_programme_follows_german_clocks(make_box, day, window, utc_hours):
    box = make_box(start=datetime.fromisoformat(f"{day}T00:30Z"))
    weekend = Window(days=["sat", "sun"], start=window[0], end=window[1], level=Level(minimum=True))
    box.give("programme", windows=[weekend])
    limited = []
    for hour in range(24):
        limited += [hour] * (box.grid.max_w == 4200)
        box.run(60, step_s=3600)
    assert limited == utc_hours


def test_schedule_steps_through_its_levels_and_ends(box):
    box.give("schedule", start=at(2), seconds=60, levels=[Level(limit_w=5000), Level(), Level(limit_w=0)])
    assert limits_each_minute(box, 5) == [None, 5000, None, 0, None]
    assert list(box.book.open_commands()) == []


def test_with_the_link_down_the_last_inputs_hold_unless_a_command_says_otherwise(box):
    box.give("direct", limit_w=8000)
    box.link(False)
    assert limits_each_minute(box, 2) == [8000, 8000]
    box.link(True)
    box.give("communication-loss", limit_w=4200, seconds=120)
    box.link(False)
    box.run(1)
    box.restart()
    assert limits_each_minute(box, 2) == [4200, 4200]
    box.link(True)
    assert box.grid.max_w == 8000


def test_soft_start_follows_a_power_cut_but_not_a_restart(box):
    box.run(1)
    box.give("soft-start", limit_w=4200, seconds=120)
    box.restart()
    assert box.grid.max_w is None
    box.lose_power(5)
    seen = limits_each_minute(box, 4)
    assert (seen[:2], seen[3]) == ([4200, 4200], None)


def test_failsafe_limits_nothing_by_itself(box):
    box.give("failsafe", limit_w=4200)
    box.restart()
    assert (box.grid.max_w, box.grid.failsafe_w) == (None, {Target.CONSUMPTION: 4200})


def test_release_goes_to_the_minimum_at_once_and_on_in_steps_across_a_restart(make_box):
    box = make_box(**RAMP)
    box.give("red", until=at(1))
    assert limits_each_minute(box, 4) == [4200, 4900, 5600, 6300]
    box.restart()
    assert limits_each_minute(box, 7) == [7000, 7700, 8400, 9100, 9800, 10_500, None]


def test_a_new_limit_does_not_wait_for_the_ramp(make_box):
    box = make_box(**RAMP)
    box.give("red", until=at(1))
    box.run(5)
    box.give("red")
    assert box.grid.max_w == 0


def test_boxes_begin_their_ramps_at_different_times(make_box):
    delays_s = set()
    for seed in "abcdefgh":
        box = make_box(**RAMP, ramp_offset_s=300, seed=seed)
        box.give("yellow")
        box.give("green")
        delays_s.add((box.grid.until - at(10)).total_seconds())
    assert len(delays_s) == 8
    assert 0 <= min(delays_s) < max(delays_s) - 100 < 200


def test_the_plan_sees_an_announced_limit_and_its_release(make_box):
    box = make_box(**RAMP)
    box.give("wiper", limit_w=0, start=at(30), until=at(60))
    quarters = [box.book.outlook.lowest_w(at(start), at(start + 15)) for start in range(0, 90, 15)]
    assert quarters == [None, None, 0, 0, 4200, None]


@pytest.mark.parametrize("jump", [timedelta(hours=5), timedelta(hours=-5), timedelta(days=-20_000)])
def test_a_jump_of_the_clock_neither_ends_nor_prolongs_a_limit(box, jump):
    box.give("red", until=at(3))
    box.wall_error = jump
    assert limits_each_minute(box, 1) == [0]
    box.restart()
    assert limits_each_minute(box, 2) == [0, None]


def test_with_an_unset_clock_a_limit_runs_out_its_rest_until_the_time_is_known(box):
    box.give("red", until=at(10))
    box.run(6)
    box.wall_error = timedelta(days=-20_000)
    box.lose_power(60)
    assert limits_each_minute(box, 2) == [0, 0]
    box.hear_time()
    assert box.grid.max_w is None


def test_a_limit_that_a_wrong_clock_ended_returns_when_it_is_sent_again(box):
    red = box.make("red", until=at(60))
    box.deliver(red)
    box.wall_error = timedelta(days=1)
    box.lose_power(1)
    box.hear_time()
    box.deliver(red)
    assert box.grid.max_w == 0
