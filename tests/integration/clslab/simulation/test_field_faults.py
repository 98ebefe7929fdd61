"""The real box against hardware that lies, judged by the observer and by the values that are right."""

import pytest

from clscore.messages.commands import GridStateCommand, Target
from clslab.simulation.devices import Car, Conduct
from clslab.simulation.observer import findings_of
from clslab.simulation.run import play
from clslab.simulation.scenario import Fault, Mishap, Visit
from tests.rigs import staged as cases
from tests.rigs.staged import ALWAYS, lie, staged, two_cars, with_heat_pump


def played(scenario):
    timeline = play(scenario)
    assert findings_of(timeline) == []
    return timeline


def drawn_w(timeline, name="garage", first=-1):
    return {round(each.power_w[name], -1) for each in timeline.moments[first:]}


def receipt(timeline):
    return timeline.moments[-1].orders[Target.CONSUMPTION].receipt


def test_a_reversed_meter_earns_no_budget_is_named_and_is_no_evidence():
    timeline = played(cases.meter_reversed())
    assert max(drawn_w(timeline, first=0)) <= 4200 and drawn_w(timeline) <= {4140, 4200}
    assert "meter: it shows import as export" in timeline.moments[-1].alarms[0]
    ((_, samples),) = timeline.evidence
    assert len(samples) == 5 and all(each.doubt for each in samples)
    assert "meter" in receipt(timeline).detail


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (lie("stuck", start_s=5), "meter: it does not move"),
        (lie("scaled", 0.5), "meter: it moves by another amount"),
        (lie("scaled", 0, phase=1), "meter: it moves by another amount"),
        (lie("reversed", phase=2), "meter: it moves by another amount"),
        (lie("offset", -8), "meter: it shows less than the devices allow"),
        (lie("scaled", 0.001, where="garage"), "garage: its power does not agree"),
        (lie("reversed", where="garage"), "garage: it reports a power that it cannot have"),
    ],
    ids=str,
)
def test_each_kind_of_lie_is_named_with_its_cause(fault, words):
    (alarm,) = played(staged(180, fault)).moments[-1].alarms
    assert alarm.startswith(words)


@pytest.mark.parametrize("fault", [lie("reversed", phase=1), lie("scaled", 0.5), lie("scaled", 0.1)], ids=str)
def test_a_lie_that_the_sun_could_hide_raises_no_car_and_passes_for_no_evidence(fault):
    scenario = staged(330, fault, limit_w=4200, pv_w=9000, house_w=8500, fuse_a=50)
    scenario.visits = [Visit("garage", 12, Car())]
    timeline = played(scenario)
    assert max(drawn_w(timeline, first=0)) <= 4700 and drawn_w(timeline, first=60) <= {4140, 4200}
    ((_, samples),) = timeline.evidence
    assert len(samples) == 6 and all(each.doubt for each in samples[1:])


def test_a_reversed_transformer_that_hides_a_load_holds_the_car_to_its_failsafe():
    scenario = staged(200, lie("reversed", phase=0), house_w=400, fuse_a=25)
    scenario.visits, scenario.household[15] = [Visit("garage", 2, Car())], (18.0, 0.6, 0.6)
    timeline = played(scenario)
    assert drawn_w(timeline, first=60) == {4140} and timeline.moments[-1].alarms


def test_a_meter_is_trusted_again_when_it_agrees():
    timeline = played(staged(420, lie("reversed", end_s=150)))
    assert timeline.moments[140].alarms and timeline.moments[140].power_w["garage"] == 4140
    assert not timeline.moments[-1].alarms and drawn_w(timeline) == {11_040}


def test_a_kettle_that_comes_on_with_the_car_raises_no_alarm():
    scenario = staged(150)
    scenario.household[23] = (16.0, 3.0, 3.0)
    timeline = played(scenario)
    assert drawn_w(timeline) == {11_040}


def test_a_meter_that_freezes_while_the_sun_adds_to_a_limit_loses_that_credit():
    scenario = staged(330, lie("stuck", start_s=150), limit_w=4200, pv_w=6000, house_w=690)
    scenario.household[160] = (7.0, 7.0, 7.0)
    timeline = played(scenario)
    assert timeline.moments[149].power_w["garage"] == pytest.approx(9510, abs=100)
    assert max(drawn_w(timeline, first=280)) <= 4200


@pytest.mark.parametrize("module_w", [None, 10_000])
def test_pv_that_nobody_reads_counts_once_it_is_declared_and_the_meter_has_agreed(module_w):
    scenario = staged(150, limit_w=4200, pv_w=6000, house_w=690)
    scenario.household = {0: (-5310 / 690,) * 3}
    del scenario.config["inverters"], scenario.house.inverters["roof"]
    scenario.config["grid"] = {"module_w": module_w}
    last = play(scenario).moments[-1]
    assert last.power_w["garage"] == pytest.approx(9510 if module_w else 4200, abs=100)
    assert ["grid.module_w" in each for each in last.alarms] == ([] if module_w else [True])


def test_what_is_known_of_a_meter_outlasts_a_restart():
    timeline = played(staged(200, lie("reversed"), Fault(120, 125, Mishap.KILLED)))
    assert drawn_w(timeline, first=100) == {4140}
    assert "import as export" in timeline.moments[130].alarms[0]


def test_a_wallbox_that_ignores_its_limit_counts_at_what_is_measured():
    timeline = played(cases.ignored_limit())
    assert (drawn_w(timeline, first=90), drawn_w(timeline, "carport", 90)) == ({11_040}, {0})
    assert timeline.moments[-1].alarms == ("garage: confirms its limit, but its own meter has shown more",)


def test_one_that_follows_in_part_is_stopped_and_stays_so_after_a_restart():
    faults = Fault(0, ALWAYS, Conduct.PARTLY, "garage"), Fault(120, 125, Mishap.KILLED)
    assert drawn_w(played(staged(480, *faults, limit_w=4200)), first=80) == {0}


def test_a_load_is_judged_by_the_same_rule_and_the_receipt_owns_up():
    timeline = played(
        with_heat_pump(staged(150, Fault(0, ALWAYS, Conduct.IGNORES, "heat-pump"), limit_w=8400))
    )
    assert (drawn_w(timeline), drawn_w(timeline, "heat-pump")) == ({0}, {9000})
    assert receipt(timeline).outcome == "failed"


def test_unknown_power_proves_no_effect():
    timeline = played(cases.unmeasured_and_ignored())
    ((intervention, samples),) = timeline.evidence
    assert intervention.effective_at is None and {each.power_w for each in samples} == {None}
    assert receipt(timeline).detail


def test_the_box_keeps_cutting_while_the_house_takes_what_it_frees():
    timeline = played(cases.staircase())
    assert 0 < sum(each.grid_a[0] > 50.3 for each in timeline.moments) <= 15


def test_a_car_on_one_phase_keeps_to_20_a():
    assert drawn_w(played(cases.one_phase_car()), first=0) == {0, 4600}


def test_cars_on_different_phases_even_one_another_out():
    scenario = staged(150, cars={name: Car(1, 32) for name in "abc"}, max_a=32, fuse_a=63)
    for name, rotation in zip("abc", ("L1L2L3", "L2L3L1", "L3L1L2"), strict=True):
        scenario.config["chargers"][name]["rotation"] = rotation
        scenario.house.wallboxes[name].grid_phases = tuple(int(digit) - 1 for digit in rotation[1::2])
    timeline = played(scenario)
    assert [drawn_w(timeline, name) for name in "abc"] == [{7360}] * 3


def test_two_cars_on_the_same_phase_share_the_20_a_and_a_car_on_three_has_all():
    timeline = played(staged(60, cars={"a": Car(1), "b": Car(1), "c": Car(3, 32)}, max_a=32, fuse_a=125))
    assert [drawn_w(timeline, name) for name in "abc"] == [{2300}, {2300}, {22_080}]


def test_cars_share_the_fuse_of_their_circuit():
    timeline = played(cases.shared_circuit())
    assert drawn_w(timeline) == drawn_w(timeline, "carport") == {6900}


def test_a_battery_beside_a_car_covers_the_house_and_stands_still():
    powers_w = drawn_w(played(cases.battery_beside_car()), "battery", 110)
    assert min(powers_w) >= -2250 and max(powers_w) <= -2100


def test_the_plan_goes_by_the_checked_time():
    assert played(cases.slow_clock()).moments[600].power_w["garage"] > 10_000


def test_red_is_obeyed_amid_a_market_partys_schedules():
    assert drawn_w(played(cases.market_flood()), first=44) == {0}


def test_a_restart_under_a_limit_loosens_nothing():
    scenario = staged(200, Fault(60, 150, Mishap.KILLED), cars=two_cars())
    scenario.commands.append((40, GridStateCommand(id="red", issued_at=scenario.at(40), state="red")))
    timeline = played(scenario)
    assert drawn_w(timeline, first=44) == drawn_w(timeline, "carport", 44) == {0}
