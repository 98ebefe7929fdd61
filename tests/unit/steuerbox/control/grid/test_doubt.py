"""Power that is unknown or in doubt proves nothing, and receipts and evidence say so."""

from datetime import timedelta
from types import SimpleNamespace

import pytest

from clscore.causes import NO_ANSWER, at_place, coded
from clscore.messages.commands import Target
from steuerbox.control import cycle
from steuerbox.control.grid.evidence import observed, unmetered_targets
from steuerbox.model.commands import Compliance
from steuerbox.model.readings import ChargerReading, MeterReading
from tests.rigs.grid import (
    at,
    box,  # noqa: F401
    make_box,  # noqa: F401
)

FROZEN = at_place("meter", NO_ANSWER)
UNKNOWN = "the devices have confirmed, but the power is unknown"
DOUBTED = "the devices have confirmed, but the power is in doubt: meter: no answer"


@pytest.fixture
def found(monkeypatch):
    """What the cycle finds out about the devices."""
    devices = {Target.CONSUMPTION: Compliance(1000)}
    monkeypatch.setattr(cycle, "check_compliance", lambda *_, **__: dict(devices))
    return devices


def run(box, found, seconds, devices):
    found[Target.CONSUMPTION] = devices
    box.run(seconds / 60)


def receipts(box):
    return [(each["outcome"], each.get("detail")) for each in box.sent("receipts/command")]


@pytest.mark.parametrize(
    ("devices", "detail"),
    [
        (Compliance(), UNKNOWN),
        (Compliance(0, doubt=FROZEN), DOUBTED),
        (Compliance(9e3, doubt=FROZEN), DOUBTED),
    ],
)
def test_power_without_trust_proves_neither_effect_nor_excess(found, box, devices, detail):
    found[Target.CONSUMPTION] = devices
    box.give("yellow")
    box.run(1)
    [held] = box.evidence.interventions(9)
    assert (held.effective_at, held.problem, receipts(box)) == (None, None, [("applied", detail)])
    marks = [(each.doubt, each.doubt_cause) for each in box.evidence.samples(held.id, at(0), 9)]
    assert marks == [(devices.doubt, coded(devices.doubt))] * 2
    run(box, found, 40, Compliance(1000))
    [held] = box.evidence.interventions(9)
    assert (held.effective_at, held.caveat) == (at(1) + timedelta(seconds=10), None)
    assert receipts(box) == [("applied", detail), ("applied", None)]


def test_doubt_is_reported_once_it_has_lasted(found, box):
    box.give("yellow")
    for _ in range(3):
        run(box, found, 30, Compliance(0, doubt=FROZEN))
        run(box, found, 10, Compliance(1000))
    assert receipts(box) == [("applied", None)]
    run(box, found, 90, Compliance(0, doubt=FROZEN))
    assert receipts(box) == [("applied", None), ("applied", DOUBTED)]
    [held] = box.evidence.interventions(9)
    assert (held.effective_at, held.caveat, held.caveat_cause) == (at(0), FROZEN, coded(FROZEN))


@pytest.mark.parametrize("devices", [Compliance(), Compliance(0, doubt=FROZEN)])
def test_only_a_trusted_power_ends_a_failure_by_excess(found, box, devices):
    command_id = box.give("wiper", limit_w=4200, until=at(60))
    run(box, found, 40, Compliance(9000))
    run(box, found, 60, devices)
    box.restart()
    box.run(1)
    assert box.receipt(command_id) == ("failed", "9000 W measured under a limit of 4200 W")
    assert box.evidence.interventions(1)[0].problem_cause["code"] == "limit.exceeded"
    run(box, found, 10, Compliance(4000))
    assert box.receipt(command_id) == ("applied", None)


def test_device_that_confirms_at_last_ends_its_failure_without_a_power(found, box):
    command_id = box.give("yellow")
    run(box, found, 40, Compliance(problem=FROZEN))
    assert box.receipt(command_id) == ("failed", FROZEN)
    run(box, found, 10, Compliance())
    assert box.receipt(command_id) == ("applied", UNKNOWN)


def test_load_without_a_meter_marks_the_effect_and_the_samples(found, box):
    found[Target.CONSUMPTION] = Compliance(1000, omission="x" * 600)
    box.give("yellow")
    [held] = box.evidence.interventions(9)
    assert (held.effective_at, held.caveat) == (at(0), "x" * 500)
    assert box.evidence.samples(held.id, at(0), 9)[0].doubt == "x" * 500


def test_feed_in_limit_rests_on_the_confirmation_only_where_the_site_has_no_meter(found, box):
    found[Target.FEED_IN] = Compliance()
    box.give("direct", target="feed-in", percent=60)
    [held] = box.evidence.interventions(9)
    assert (held.effective_at, held.caveat) == (at(0), "no meter measures this power")
    [with_silent_meter] = observed({}, box.book, box.grid, found)
    assert with_silent_meter.intervention.effective_at is None


@pytest.mark.parametrize(
    ("meter", "charger", "unmetered"),
    [
        (MeterReading(), ChargerReading(True, has_meter=False), set()),
        (None, ChargerReading(True), {"feed-in"}),
        (None, ChargerReading(True, has_meter=False), {"feed-in", "consumption"}),
    ],
)
def test_silent_meter_is_not_a_missing_one(meter, charger, unmetered):
    snapshot = SimpleNamespace(meter=meter, chargers={"garage": charger}, batteries={}, limited_loads={})
    assert unmetered_targets(snapshot) == unmetered
