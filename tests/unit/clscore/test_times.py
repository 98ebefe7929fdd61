from datetime import datetime, time

import pytest

from clscore.backoff import Backoff
from clscore.times import from_wall_clock, next_wall_clock

at = datetime.fromisoformat


@pytest.mark.parametrize(
    ("wall", "expected"),
    [
        ("2026-03-29 01:30", "2026-03-29 00:30Z"),
        ("2026-03-29 02:30", "2026-03-29 01:00Z"),
        ("2026-03-29 03:30", "2026-03-29 01:30Z"),
        ("2026-10-25 02:30", "2026-10-25 00:30Z"),
        ("2026-10-25 03:30", "2026-10-25 02:30Z"),
    ],
)
def test_a_deadline_on_the_night_of_a_clock_change_is_never_late(wall, expected):
    assert from_wall_clock(at(wall)) == at(expected)


def test_tomorrow_morning_follows_the_clock_change():
    assert next_wall_clock(time(7), at("2026-10-24 05:00Z")) == at("2026-10-25 06:00Z")


def test_the_first_retry_is_at_once_and_later_ones_double_with_jitter():
    backoff = Backoff(1, 4)
    delays = [backoff.next_delay_s() for _ in range(5)]
    assert all(most / 2 <= delay <= most for delay, most in zip(delays, [0, 1, 2, 4, 4], strict=True))
    assert delays[3] != delays[4]
    backoff.reset()
    assert backoff.next_delay_s() == 0
