"""An entry that cannot be read never lifts a limit, and what holds in its place can end."""

import json

import pytest

from steuerbox.store.limits_file import LimitsFile, limits_files_of
from steuerbox.store.upkeep import storage_problem
from tests.rigs.grid import GridBox, at


@pytest.fixture
def box(tmp_path):
    box = GridBox(tmp_path, minimum_w=4200, full_w=11040, ramp_s=600)
    yield box
    box.database.close()


def spoil(box, old, new, store="commands", *, key=None, files=True):
    """The same change in both databases and, with a fitting checksum, in the limits files."""
    query = "UPDATE shelves SET json = replace(json, ?, ?) WHERE shelf = ? AND key = coalesce(?, key)"
    [(hits,)] = box.database.execute("SELECT count(*) FROM shelves WHERE instr(json, ?)", old)
    assert hits
    box.database.execute(query, old, new, store, key)
    if files:
        spoil_files(box, old, new)


def spoil_files(box, old, new):
    file = LimitsFile(box.database.path)
    for content in file.read():
        file.write(json.loads(content)["moment"]["revision"], content.replace(old.encode(), new.encode()))


def remove_files(box):
    for path in limits_files_of(box.database.path):
        path.unlink()


def safe_limits(box):
    return sorted(held.command.target.value for held in box.book.held if held.is_safe_limit)


def with_lost_level(box, **fields):
    command = box.make("yellow", limit_w=5000, **fields)
    box.deliver(command)
    spoil(box, '"limit_w":5000.0', '"limit_w":"?"')
    box.lose_power(1)
    assert (box.grid.max_w, safe_limits(box)) == (0, ["consumption"])
    return command


@pytest.mark.parametrize(
    ("old", "new", "is_safe_limit"),
    [
        ('"received_at"', '"arrived_at"', False),
        ('"outcome":"received"', '"outcome":"heard"', False),
        ('"is_open":true', '"is_open":"?"', False),
        ('"source":"backend"', '"source":7', True),
        ('"issued_at"', '"given_at"', True),
        ('"state":', '"until":"soon","state":', True),
    ],
)
def test_a_level_that_can_be_read_holds_as_it_is(box, old, new, is_safe_limit):
    box.give("yellow", limit_w=5000)
    spoil(box, old, new)
    for _ in range(2):
        box.lose_power(1)
        assert (box.grid.state, box.grid.max_w, bool(safe_limits(box))) == ("yellow", 5000, is_safe_limit)
    box.give("green")
    assert (box.grid.state, safe_limits(box)) == ("green", [])


def test_the_other_place_has_the_command(box):
    box.give("yellow", limit_w=5000)
    spoil(box, '"limit_w":5000.0', '"limit_w":', files=False)
    box.lose_power(1)
    assert (box.grid.max_w, safe_limits(box)) == (5000, [])
    spoil_files(box, '"limit_w":5000.0', '"limit_w":"?"')
    box.lose_power(1)
    assert (box.grid.max_w, safe_limits(box)) == (5000, [])


def test_a_command_that_only_a_limits_file_has_is_rescued_too(box):
    box.give("yellow", limit_w=5000)
    before = box.database.execute("SELECT * FROM shelves")
    box.give("red")
    box.database.execute("DELETE FROM shelves")
    for row in before:
        box.database.execute("INSERT INTO shelves VALUES (?, ?, ?)", *row)
    spoil_files(box, '"received_at"', '"arrived_at"')
    box.lose_power(1)
    assert box.grid.state == "red"


@pytest.mark.parametrize(
    ("kind", "fields", "old", "new", "targets"),
    [
        ("red", {}, '"state":"red"', '"state":"rot"', ["consumption"]),
        ("direct", {"target": "feed-in", "limit_w": 700}, "700.0", "-700", ["feed-in"]),
        ("direct", {"target": "S1", "closed": True}, '"closed":true', '"closed":7', ["S1"]),
        ("direct", {"limit_w": 700}, '{"command":', "\xa5\xa5", ["consumption", "feed-in"]),
    ],
)
def test_a_lost_level_stops_its_target(box, kind, fields, old, new, targets):
    box.give(kind, **fields)
    spoil(box, old, new, files=False)
    remove_files(box)
    for _ in range(2):
        box.lose_power(1)
        assert safe_limits(box) == targets
        asked = {target: ruling.max_w for target, ruling in box.grid.rulings.items() if ruling.winner}
        assert asked == {target: None if target == "S1" else 0 for target in targets}
        assert box.grid.relays == ({"S1": True} if targets == ["S1"] else {})
        assert "a safe limit holds" in storage_problem(box.database)


def test_a_lost_failsafe_becomes_zero_and_stops_nothing(box):
    box.give("failsafe", limit_w=5000)
    spoil(box, '"limit_w":5000.0', '"limit_w":"?"')
    box.lose_power(1)
    assert (box.grid.max_w, box.grid.failsafe_w) == (None, {"consumption": 0})


def test_a_command_that_had_ended_stays_ended(box):
    box.give("red")
    box.give("yellow", limit_w=5000)
    spoil(box, '"state":"red"', '"state":"rot"')
    box.lose_power(1)
    assert (box.grid.state, safe_limits(box)) == ("yellow", [])


def test_a_revoked_command_does_not_come_back_to_outrank_a_limit(box):
    box.give("reserve", limit_w=5000)
    box.give("revoke", revokes=box.give("emergency", limit_w=9000))
    spoil(box, '"is_open":false', '"is_open":"?"')
    box.lose_power(1)
    assert box.grid.max_w == 5000


def test_a_safe_limit_ends_with_the_lost_command(box):
    with_lost_level(box, until=at(10))
    box.run(10, step_s=60)
    assert safe_limits(box) == []


def test_a_safe_limit_ends_when_the_command_comes_again(box):
    box.deliver(with_lost_level(box))
    assert (box.grid.state, safe_limits(box)) == ("yellow", [])
    assert "safe limit" not in storage_problem(box.database)


def test_a_safe_limit_ends_with_the_grids_next_command_for_its_target_and_no_other(box):
    with_lost_level(box)
    box.give("direct", party="market", limit_w=9000)
    box.give("direct", target="feed-in", limit_w=9000)
    box.give("green", start=at(600))
    box.run(60, step_s=600)
    assert box.grid.max_w == 0
    box.give("green")
    box.lose_power(1)
    assert safe_limits(box) == []


def test_a_safe_limit_ends_a_minute_after_the_backend_has_answered(box):
    with_lost_level(box)
    box.change(box.book.resynced())
    box.run(50 / 60)
    assert box.grid.max_w == 0
    box.run(20 / 60)
    assert safe_limits(box) == []


def test_a_lost_clock_does_not_put_off_a_limit_that_had_begun(box):
    box.give("red", start=at(-1))
    spoil(box, '"now":"', '"now":"?', "command time")
    box.wall_error = at(0) - at(600)
    box.lose_power(1)
    assert box.grid.state == "red"


@pytest.mark.parametrize(("old", "new"), [('"silent_since":"', '"silent_since":"?'), ('{"boot_id"', "?")])
def test_a_silence_of_unknown_length_counts_as_long(box, old, new):
    box.give("communication-loss", limit_w=5000, seconds=600)
    box.link(False)
    box.run(11, step_s=60)
    spoil(box, old, new, "command time", files=False)
    box.lose_power(1)
    assert box.grid.max_w <= 5000
    box.run(11, step_s=60)
    box.link(True)
    box.run(11, step_s=60)
    assert box.grid.max_w is None


def test_a_lost_ramp_begins_anew(box):
    box.give("red")
    box.give("green")
    box.run(5, step_s=60)
    spoil(box, '"begins"', '"starts"', "command time")
    box.lose_power(1)
    assert box.grid.max_w == 4200
    box.run(11, step_s=60)
    assert box.grid.max_w is None


@pytest.mark.parametrize(("garbled", "targets"), [(1, []), (2, ["consumption", "feed-in"])])
def test_without_a_database_two_garbled_limits_files_mean_a_safe_limit(box, garbled, targets):
    box.give("green")
    box.database.execute("DELETE FROM shelves")
    for path in limits_files_of(box.database.path)[:garbled]:
        path.write_bytes(b"\xa5" * 100)
    box.lose_power(1)
    assert safe_limits(box) == targets
