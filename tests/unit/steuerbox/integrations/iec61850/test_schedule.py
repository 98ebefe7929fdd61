from datetime import UTC, datetime

import pytest
from pydantic import ValidationError

from clscore.messages.commands import Level, Target
from steuerbox.config.integrations import Iec61850Settings
from steuerbox.integrations.iec61850.schedule import Invalid, Schedule

NOW = datetime(2027, 3, 27, 12, tzinfo=UTC)  # the Saturday before clocks go forward
GOOD = {
    "NumEntr$setVal": 2,
    "ValASG001$setMag$f": 4200.0,
    "ValASG002$setMag$f": 1e9,
    "StrTm01$setTm": NOW.timestamp(),
}


def schedule(changes):
    return Schedule(Target.CONSUMPTION, "FSCH1", GOOD | changes)


def calendar(**fields):
    return {f"StrTm01$setCal${name}": value for name, value in fields.items()}


@pytest.mark.parametrize(
    ("changes", "error"),
    [
        ({"NumEntr$setVal": 0}, 2),
        ({"NumEntr$setVal": 101}, 2),
        ({"SchdIntv$setVal": 0}, 3),
        ({"NumEntr$setVal": 3}, 4),
        ({"ValASG002$setMag$f": -1.0}, 4),
        ({"StrTm01$setTm": 0.0}, 6),
        ({"StrTm01$setTm": NOW.timestamp() - 1800}, 6),
        (calendar(occPer=1, hr=24), 6),
        (calendar(occPer=2, occType=1), 6),
        (calendar(occPer=3), 6),
        ({"SchdPrio$setVal": 0}, 99),
    ],
)
def test_what_keeps_a_schedule_from_being_enabled(changes, error):
    with pytest.raises(Invalid) as refused:
        schedule(changes).check(NOW)
    assert refused.value.error == error


def test_a_gigawatt_is_no_limit():
    assert schedule({}).levels() == (Level(limit_w=4200), Level())


@pytest.mark.parametrize(
    ("changes", "starts"),
    [
        ({}, ["03-27 12:00"]),
        (calendar(occPer=1, hr=12, mn=45), ["03-27 11:45", "03-28 10:45"]),
        (calendar(occPer=1, hr=12, mn=30), ["03-28 10:30"]),
        (calendar(occPer=2, occType=1, weekDay=6, hr=6), ["04-03 04:00"]),
    ],
)
def test_repeats_go_by_german_clocks(changes, starts):
    assert [f"{start.astimezone(UTC):%m-%d %H:%M}" for start in schedule(changes).starts(NOW)] == starts


def test_the_server_stays_on_loopback():
    with pytest.raises(ValidationError, match="no login"):
        Iec61850Settings(listen="0.0.0.0:102")
