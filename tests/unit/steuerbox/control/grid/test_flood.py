"""However many commands a box holds, the present limit is exact, and the look ahead is bounded and safe."""

import math
from datetime import UTC, datetime, time, timedelta
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clscore.messages.commands import FunctionCommand, GridStateCommand, Level, Target, Weekday, Window
from steuerbox.config.grid import GridTerms
from steuerbox.control.grid import outlook
from steuerbox.control.grid.book import CommandBook
from steuerbox.control.grid.outlook import GridOutlook
from steuerbox.control.grid.ranking import Instruction, rule
from steuerbox.store.limits_file import LimitsFile
from tests.rigs.grid import (
    START,
    at,
    box,  # noqa: F401
    make_box,  # noqa: F401
)

TERMS = GridTerms(minimum_w=4200, full_w=11_040, ramp_s=600)
QUARTER = timedelta(minutes=15)
LEVELS = tuple(Level(limit_w=20_000 + n) for n in range(1000))
MARKET = {"party": "market", "sender": "pool"}
# Two hours before each change of the clocks, and an ordinary evening.
NIGHTS = [datetime(2026, 3, 28, 23, tzinfo=UTC), datetime(2026, 10, 24, 23, tzinfo=UTC), START]

levels = st.sampled_from([Level(), Level(minimum=True), *(Level(limit_w=w) for w in (0, 5000, 9000))])
clock_times = st.builds(time, st.sampled_from([0, 1, 2, 3, 20, 23]), st.sampled_from([0, 30]))
days = st.sampled_from([["sat"], ["sun"], ["tue"], list(Weekday)])
windows = st.builds(Window, days=days, start=clock_times, end=clock_times, level=levels)


@st.composite
def books(draw):
    night, commands = draw(st.sampled_from(NIGHTS)), []
    for n in range(draw(st.integers(1, 5))):
        start = night + draw(st.integers(-9, 20)) * timedelta(minutes=10)
        sender = draw(st.sampled_from([None, "a", "b"]))
        command = FunctionCommand(
            id=f"c{n}",
            issued_at=night + timedelta(microseconds=n),
            kind=draw(st.sampled_from(["schedule", "programme", "direct"])),
            party="market" if sender else "grid",
            sender=sender,
            start=start,
            until=draw(st.sampled_from([None, start + 7 * QUARTER])),
            seconds=draw(st.sampled_from([60, 700, 3600])),
            level=draw(levels),
            levels=draw(st.lists(levels, min_size=1, max_size=12)),
            windows=draw(st.lists(windows, min_size=1, max_size=4)),
        )
        commands.append(("backend", command))
    return night, tuple(commands)


def watts(limit_w):
    return math.inf if limit_w is None else limit_w


@settings(max_examples=60, deadline=None)
@given(books(), st.integers(0, 12))
def test_beyond_the_budget_the_present_is_exact_and_a_plan_is_never_looser(book, budget):
    night, commands = book
    slots = [(night + n * QUARTER, night + (n + 1) * QUARTER) for n in range(20)]
    exact, bounded = GridOutlook(commands, TERMS), GridOutlook(commands, TERMS)
    exact_w = [exact.lowest_w(*slot) for slot in slots]
    with patch.multiple(outlook, _MOST_SPANS=budget, _MOST_STEPS=0):
        for (start, end), true_w in zip(slots, exact_w, strict=True):
            assert watts(bounded.lowest_w(start, end)) <= watts(true_w)
            asked = [
                Instruction.of(source, command, span.level, TERMS)
                for source, command in commands
                for span in command.spans(start, start + timedelta(microseconds=1))
            ]
            assert bounded.at(start).rulings[Target.CONSUMPTION] == rule(Target.CONSUMPTION, asked)
            for _, command in commands:
                assert command.most_spans(night, end) >= len(list(command.spans(night, end)))


def timetable(n, seconds=240, **fields):
    window = Window(days=list(Weekday), start=time(n % 24, n % 60), end=time(n % 24), level=LEVELS[n])
    own = {"kind": "schedule", "seconds": seconds, "levels": LEVELS[:1]}
    if seconds is None:
        own = {"kind": "programme", "windows": [window] * 50}
    start = START - timedelta(milliseconds=n)
    command = FunctionCommand(id=f"t{n}", issued_at=at(n / 1000), start=start, **own, **fields)
    return command.model_copy(update={"levels": LEVELS}) if seconds else command


@pytest.mark.parametrize("seconds", [1, 240, 86_400, None])
def test_the_work_under_the_largest_flood_is_bounded(seconds):
    flood = [timetable(n, seconds, party="grid" if n % 2 else "market", sender=f"m{n}") for n in range(200)]
    red = GridStateCommand(id="red", issued_at=at(1), state="red", until=at(30))
    ahead = GridOutlook(tuple(("backend", command) for command in [*flood, red]), TERMS)
    with patch.object(Instruction, "of", side_effect=Instruction.of) as made:
        assert (ahead.at(START).max_w, ahead.at(START).origin.command_id) == (0, "red")
        assert made.call_count <= 2 * 201 + 1200
        limits_w = [ahead.lowest_w(at(15 * n), at(15 * n + 15)) for n in range(192)]
        assert made.call_count <= 2 * 201 + 4 * 1200
    assert limits_w[:3] == [0, 0, 4200]
    assert min(map(watts, limits_w[3:])) >= 20_000


def test_many_overlapping_commands_end_the_ranking_in_advance():
    standing = [
        FunctionCommand(
            id=f"d{n}", issued_at=START, kind="direct", level=LEVELS[0], party="market", sender=str(n)
        )
        for n in range(99)
    ]
    ahead = GridOutlook(tuple(("backend", command) for command in [*standing, timetable(0)]), TERMS)
    with patch.object(outlook, "rule", side_effect=rule) as ranked:
        assert (ahead.at(START).max_w, ahead.at(START).until) == (20_000, None)
    assert ranked.call_count < 50


def accepted(commands, book=None):
    book = book or CommandBook()
    for command in commands:
        book = book.accept(command, START)
    return book


def test_a_refused_schedule_comes_back_whole_but_only_when_there_is_room():
    flood = [timetable(n, **MARKET) for n in range(103)]
    book = accepted(flood + flood[100:])
    assert len(list(book.open_commands())) == 100
    assert (book.find("t100").outcome, len(book.find("t100").command.levels)) == ("failed", 1)
    revoke = FunctionCommand(id="revoke", issued_at=at(1), kind="revoke", revokes="t0", until=at(0))
    book = accepted([revoke, *flood[100:]], book)
    assert list(book.open_commands()) == flood[1:101]


def test_a_flood_from_the_market_does_not_make_a_late_red_look_stale():
    red = GridStateCommand(id="red", issued_at=at(-1), state="red")
    book = accepted([*(timetable(n, **MARKET) for n in range(310)), red])
    assert (book.find("red").is_open, sum(not held.is_open for held in book.held)) == (True, 200)


def test_schedules_that_take_turns_cost_the_losers_no_receipts(box):
    def give(sender, *limits_w):
        own = [Level(limit_w=limit_w) for limit_w in limits_w * 5]
        return box.give("schedule", start=at(0), seconds=10, levels=own, party="market", sender=sender)

    first, _, loser = give("a", 5000, 6000), give("b", 6000, 5000), give("c", 7000, 7000)
    step = box.book.find(loser).step
    box.run(0.5)
    assert (box.book.find(loser).step, box.receipt(loser)) == (step, ("received", first))


def test_a_schedule_is_written_out_once_and_read_once(box):
    schedule = timetable(0, **MARKET)
    box.deliver(schedule)
    with patch.object(FunctionCommand, "encode", side_effect=AssertionError):
        box.give("red")
    assert max(map(len, LimitsFile(box.database.path).read())) < 22_000
    with patch("clscore.messages.commands._check_levels") as read:
        box.restart()
    assert (read.call_count, box.book.find("t0").command, box.grid.max_w) == (1, schedule, 0)
