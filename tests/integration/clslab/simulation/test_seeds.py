import json

import pytest

from clscore.errors import InputError
from clslab.simulation.campaign import judge, seeds_in
from clslab.simulation.scenario import scenario_of
from tests.support import run_command

# Each of these has found a fault of the box once. Add every seed that does.
ONCE_FAILED = [
    2,
    4,
    42,
    59,
    75,
    113,
    125,
    129,
    194,
    198,
    214,
    231,
    252,
    254,
    327,
    332,
    348,
    377,
    423,
    618,
    924,
]


@pytest.mark.parametrize("seed", ONCE_FAILED)
def test_no_finding(seed):
    assert judge(seed).findings == []


def test_the_command_gives_the_same_digest_in_other_processes():
    results = [run_command("clslab", "simulate", "--seeds", "5-6", "--json", "--jobs", jobs) for jobs in "12"]
    assert [each.returncode for each in results] == [0, 0]
    first, second = (json.loads(each.stdout) for each in results)
    assert first == second
    assert first == {
        "houses": 2,
        "virtual_hours": 1.0,
        "faults": 24,
        "digest": first["digest"],
        "findings": [],
    }


def test_most_houses_have_twelve_faults_and_some_have_none():
    counts = [len(scenario_of(seed).faults) for seed in range(1, 101)]
    assert set(counts) == {0, 12} and 5 <= counts.count(0) <= 20


def test_seeds_are_numbers_and_ranges():
    assert seeds_in(" 7, 1-3 ,2") == [1, 2, 3, 7]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("", "neither"), ("1-x", "neither"), ("9-3", "ends before"), ("1-9999999999", "more than")],
)
def test_bad_seeds_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        seeds_in(text)
