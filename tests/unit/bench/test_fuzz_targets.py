import random

import pytest

from bench.fuzz.mutation import with_awkward_value
from bench.fuzz.target import FINDINGS, Target, all_targets

TARGETS = all_targets()


@pytest.mark.parametrize("name", TARGETS)
def test_a_target_accepts_its_seeds(name):
    seeds = TARGETS[name].seeds()
    assert seeds
    for seed in seeds:
        TARGETS[name].feed(seed)


@pytest.mark.parametrize("path", sorted(FINDINGS.glob("*/*")), ids=lambda it: f"{it.parent.name}/{it.name}")
def test_a_kept_finding_raises_nothing_undocumented(path):
    TARGETS[path.parent.name].accepts(path.read_bytes())


def test_only_a_documented_error_counts_as_a_refusal():
    parser = Target("number", lambda data: 1 / int(data), (ValueError,), list)
    assert (parser.accepts(b"1"), parser.accepts(b"x")) == (True, False)
    with pytest.raises(ZeroDivisionError):
        parser.accepts(b"0")


def test_the_mutator_replaces_whole_values():
    chance = random.Random(0)
    mutated = {with_awkward_value(b'{"a": 12.5}', chance) for _ in range(3000)}
    assert {b'{"a": 1e999}', b'{"a": null}'} <= mutated


@pytest.mark.parametrize(
    ("name", "finding", "cause"),
    [
        ("box-config", "ValueError-in-config.parse_config", "a number has thousands of digits"),
        (
            "box-config",
            "RuntimeError-in-config.beside_config",
            "a home folder that this machine does not have",
        ),
        ("messages", "AssertionError-in-messages.messages", "between the years 1970 and 2199"),
        ("wheels", "RuntimeError-in-wheels.release_version", "not a wheel, or damaged"),
    ],
)
def test_a_finding_is_refused_with_its_cause(name, finding, cause):
    with pytest.raises(TARGETS[name].refusals, match=cause):
        TARGETS[name].feed((FINDINGS / name / finding).read_bytes())
