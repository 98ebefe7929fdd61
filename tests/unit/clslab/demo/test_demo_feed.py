from datetime import date, datetime

import numpy as np
import pytest

from clscore.market.calendar import DAY, day_start
from clscore.times import BERLIN
from clslab.demo.prices import Replay, generated_day, last_published_day, published
from tests.rigs.price_histories import history

TODAY = date(2026, 7, 15)


def weekday_and_hour(wall):
    return wall.weekday() * 100 + wall.hour


@pytest.mark.parametrize(("hour", "minute", "days"), [(0, 0, 1), (12, 59, 1), (13, 0, 2), (23, 59, 2)])
def test_tomorrow_appears_at_one(hour, minute, days):
    now = datetime(2026, 7, 15, hour, minute, tzinfo=BERLIN)
    assert published(generated_day, last_published_day(now)).end == day_start(TODAY + days * DAY)


def test_a_published_price_never_changes():
    earlier, later = published(generated_day, TODAY), published(generated_day, TODAY + DAY)
    assert earlier.between(later.start, earlier.end) == later.between(later.start, earlier.end)


@pytest.mark.parametrize("end", [date(2021, 2, 3), date(2026, 7, 16), date(2030, 1, 1)])
@pytest.mark.parametrize("days", [7, 30, 500])
def test_a_replay_keeps_weekday_and_clock_and_never_runs_out(end, days):
    replay = Replay.covering(history(end, days, weekday_and_hour), TODAY)
    for day in (TODAY, TODAY + DAY, date(2026, 10, 25), date(2027, 3, 28), date(2031, 6, 1)):
        expected = history(day + DAY, 1, weekday_and_hour)
        assert published(replay.day, day).between(expected.start, expected.end) == expected


def test_a_long_file_replays_the_same_season_with_full_history():
    replay = Replay.covering(history(date(2025, 3, 1), 500, lambda wall: wall.month), TODAY)
    assert set(replay.day(TODAY)) == {7}
    assert len(published(replay.day, TODAY)) == 70 * 96


def test_a_replayed_spring_night_has_no_hole():
    replay = Replay(
        history(date(2025, 4, 5), 14, lambda wall: wall.hour), date(2026, 7, 19) - date(2025, 3, 30)
    )
    np.testing.assert_array_equal(replay.day(date(2026, 7, 19))[:20:4], [0, 1, 1, 3, 4])
