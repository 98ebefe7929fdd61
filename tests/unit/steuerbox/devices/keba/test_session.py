"""The driver's slow rules, against the simulator on a virtual clock."""

import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from clslab.devices.keba import reports
from clslab.devices.keba.state import Nameplate
from steuerbox.model.readings import ChargerReading
from tests.rigs.keba import Rig, charging

both_models = pytest.mark.parametrize("nameplate", [Nameplate("P30"), Nameplate("P20")], ids=["P30", "P20"])


def test_only_reads_before_the_first_setpoint():
    rig = Rig()
    rig.run(120)
    assert {command for _, command in rig.sent} == {"report 1", "report 2", "report 3"}
    reading = rig.reading
    assert (reading.online, reading.plugged, reading.accepted_a, reading.failsafe_a) == (
        True,
        False,
        16,
        None,
    )


@both_models
def test_follows_the_traffic_light_and_confirms_it(nameplate):
    rig = charging(nameplate=nameplate)
    for current_a, confirmed_s in (6.08, 0.2), (0, 2.3), (16, 0.5):
        rig.allow(current_a, wait_s=confirmed_s)
        assert rig.offered_a == rig.reading.accepted_a == current_a
        rig.run(12)
        assert rig.reading.power_w == pytest.approx(current_a * 690)
    assert rig.station.violations == []


@pytest.mark.parametrize(
    ("asked_a", "expected_a"), [(6.0869, 6.086), (5.99, 0), (-1, 0), (math.nan, 0), (32, 13), (math.inf, 13)]
)
def test_never_offers_more_than_asked_or_wired(asked_a, expected_a):
    rig = charging(asked_a, max_a=13)
    assert (rig.offered_a, rig.station.violations) == (expected_a, [])


@pytest.mark.parametrize(("current_a", "command"), [(8, "curr 8000"), (0, "ena 0")])
def test_a_tighter_limit_overtakes_an_open_request(current_a, command):
    rig = charging()
    rig.connected = False
    rig.run_until_sent("report 3")
    asked_at = rig.now
    rig.allow(current_a, wait_s=0.5)
    assert rig.times_of(command) == [pytest.approx(asked_at + 0.11)]


@pytest.mark.parametrize("lost_a", [0, 8])
def test_going_back_after_a_lost_limit_is_a_repetition(lost_a):
    rig = charging(16)
    rig.run_until_sent("ena 1")
    rig.station.lose_incoming = 1
    rig.allow(lost_a, wait_s=0.2)
    rig.allow(16, wait_s=12)
    assert (rig.offered_a, rig.station.violations) == (16, [])


def test_quick_changes_back_and_forth_do_not_wait():
    rig = charging(16)
    for current_a in [8, 16] * 5:
        rig.allow(current_a, wait_s=0.12)
        assert rig.offered_a == current_a


def test_the_release_waits_for_a_lost_limit():
    rig = charging(16)
    rig.allow(0, wait_s=1)
    rig.offers.clear()
    rig.station.lose_incoming = 1
    rig.allow(8, wait_s=15)
    assert max(rig.offers) == rig.offered_a == 8


@both_models
@pytest.mark.parametrize("current_a", [0, 8])
def test_the_limit_survives_unplugging(nameplate, current_a):
    rig = charging(current_a, nameplate)
    rig.offers.clear()
    rig.station.unplug(rig.now)
    rig.run(0)
    assert rig.reading.plugged is False
    rig.run(100)
    rig.plug()
    rig.run(100)
    assert (set(rig.offers), rig.reading.plugged) == ({current_a}, True)


@both_models
@pytest.mark.parametrize("current_a", [0, 8])
@pytest.mark.parametrize("announced", [True, False])
def test_the_limit_returns_after_a_reboot(nameplate, current_a, announced):
    rig = charging(current_a, nameplate)
    rig.station.reboot(rig.now)
    rig.connected = announced
    rig.run(1.5)
    rig.connected = True
    rig.run(0 if announced else 5.5)
    assert (rig.offered_a, rig.station.violations) == (current_a, [])


@pytest.mark.parametrize(
    ("verb", "current_a", "named", "accepted_a"),
    [("curr", 8, "curr 8000", 16), ("ena", 0, "ena 0", 6), ("failsafe", 8, "failsafe 60 0", 8)],
)
def test_a_setting_that_is_not_taken_is_a_problem(verb, current_a, named, accepted_a):
    rig = charging()
    rig.station.ignored_verbs = {verb}
    rig.allow(current_a, failsafe_a=0, wait_s=20)
    assert f"does not obey '{named}" in rig.reading.problem
    assert rig.reading.accepted_a == accepted_a
    rig.station.ignored_verbs.clear()
    rig.run(15)
    assert (rig.reading.problem, rig.reading.accepted_a, rig.reading.failsafe_a) == (None, current_a, 0)


@pytest.mark.parametrize(("lag_s", "resent"), [(7, False), (40, True)])
def test_a_limit_counts_only_once_it_reaches_the_car(monkeypatch, lag_s, resent):
    rig = charging()
    true_fields = reports.pushed_fields
    with monkeypatch.context() as patch:
        patch.setattr(reports, "pushed_fields", lambda state: true_fields(state) | {"Max curr": 16000})
        rig.allow(8, wait_s=lag_s)
        assert (rig.reading.accepted_a, bool(rig.reading.problem)) == (16, resent)
    rig.run(6)
    assert (rig.reading.accepted_a, len(rig.times_of("curr 8000")) > 1) == (8, resent)


def test_a_change_by_someone_else_is_put_right():
    rig = charging(8, failsafe_s=600)
    rig.station.state.memory.user_ma = 16000
    rig.run(6)
    assert rig.offered_a == 8


def test_a_station_error_is_a_problem():
    rig = charging()
    rig.station.state.error_code = 4003
    rig.run(6)
    assert rig.reading.online
    assert "error 4003" in rig.reading.problem


def test_a_station_without_a_meter_has_unknown_power(monkeypatch):
    monkeypatch.setitem(reports._PRODUCT, "P30", "KC-P30-EC220112-000-DE")
    rig = charging()
    for _ in range(60):
        rig.run(1)
        assert (rig.reading.online, rig.reading.power_w, rig.reading.meter_wh) == (True, None, None)
    assert not rig.reading.has_meter


def test_the_dip_switch_is_named():
    rig = charging(nameplate=Nameplate(udp_enabled=False))
    assert not rig.reading.online
    assert "DSW1.3" in rig.reading.problem


def test_a_station_with_another_serial_is_never_written_to():
    rig = charging(serial="12345678")
    assert {command for _, command in rig.sent} == {"report 1"}
    assert "serial 90000001, not 12345678" in rig.reading.problem


@pytest.mark.parametrize(("serial", "expected_a"), [(None, 8), ("90000001", 16)])
def test_a_replaced_station_is_adopted_unless_the_serial_is_fixed(serial, expected_a):
    rig = charging(8, serial=serial)
    rig.station = Rig(Nameplate(serial="90000002")).station
    rig.run(60)
    assert (rig.offered_a, rig.reading.online) == (expected_a, serial is None)


def test_fault_10_a_lost_datagram_does_not_stop_the_polling():
    rig = charging()
    rig.station.lose_incoming = 1
    rig.run(12)
    assert (rig.station.lose_incoming, rig.reading.power_w) == (0, 11_040)
    rig.connected = False
    rig.run(18)
    assert rig.reading == ChargerReading(problem=rig.reading.problem, failsafe_a=6)
    assert "no answer from 127.0.0.2:7090" in rig.reading.problem
    rig.connected = True
    rig.run(8)
    assert (rig.reading.online, rig.reading.power_w, rig.station.violations) == (True, 11_040, [])


@pytest.mark.parametrize("failsafe_s", [10, 60, 600])
def test_fault_11_the_failsafe_never_trips_in_steady_charging(failsafe_s):
    rig = charging(failsafe_s=failsafe_s)
    rig.run(1300)
    assert (rig.station.failsafe_trips, rig.offered_a, rig.station.violations) == (0, 16, [])
    assert rig.station.state.memory.failsafe == (failsafe_s, 6000)


@pytest.mark.parametrize("plugged", [True, False])
@pytest.mark.parametrize(("current_a", "failsafe_a"), [(16, 6), (16, 0), (0, 6)])
def test_fault_11_current_and_release_return_after_a_trip(plugged, current_a, failsafe_a):
    rig = Rig()
    if plugged:
        rig.plug()
    rig.allow(current_a, failsafe_a, wait_s=30)
    rig.connected = False
    rig.run(90)
    assert (rig.station.failsafe_trips, rig.offered_a) == (1, failsafe_a)
    rig.connected = True
    rig.run(12)
    assert rig.offered_a == rig.reading.accepted_a == current_a


def test_fault_12_a_stored_failsafe_does_not_undo_a_pause():
    rig = Rig()
    rig.station.receive(b"failsafe 600 6000 1", rig.now - 1)
    rig.plug()
    rig.allow(0, wait_s=1)
    rig.offers.clear()
    rig.run(1300)
    assert (set(rig.offers), rig.station.failsafe_trips) == ({0}, 0)
    assert rig.station.state.saved_failsafe == (60, 6000)


@pytest.mark.parametrize("failsafe_a", [0, 6])
def test_the_failsafe_takes_over_when_the_cycle_stops(failsafe_a):
    rig = charging()
    rig.allow(10, failsafe_a, wait_s=10)
    rig.setpoint = None
    rig.run(76)
    assert (rig.station.failsafe_trips, rig.offered_a) == (1, failsafe_a)


@pytest.mark.parametrize("crashed", [False, True])
@pytest.mark.parametrize("last", ["report 2", "report 3", "curr 16000", "ena 1"])
@pytest.mark.parametrize("current_a", [0, 8, 16])
def test_a_restart_keeps_the_pauses_and_delays_no_tighter_limit(crashed, last, current_a):
    rig = charging()
    rig.run_until_sent(last)
    rig.now += 0.5
    rig.restart_box(crashed)
    rig.allow(current_a, wait_s=0.12)
    assert rig.offered_a == current_a
    rig.run(5.5)
    assert (rig.reading.accepted_a, rig.reading.problem, rig.station.violations) == (current_a, None, [])


def test_grid_limits_and_restarts_do_not_wear_the_eeprom():
    rig = charging()
    for round_number in range(12):
        for current_a, failsafe_a in (0, 0), (16, 6):
            rig.allow(current_a, failsafe_a, wait_s=10)
            assert rig.reading.failsafe_a == failsafe_a
        if round_number % 2:
            rig.restart_box()
        else:
            rig.station.reboot(rig.now)
        rig.run(20)
    assert (rig.station.eeprom_writes, rig.station.state.saved_failsafe) == (1, (60, 6000))


def test_a_station_that_never_shows_its_failsafe_gets_three_saves_a_day():
    rig = Rig()
    rig.station.ignored_verbs = {"failsafe"}
    rig.allow(16, wait_s=300)
    assert len(rig.times_of("failsafe 60 6000 1")) == 3


_EVENTS = st.one_of(
    st.tuples(st.just("allow"), st.sampled_from([0, 6, 6.08, 10, 16]), st.sampled_from([0, 6])),
    st.tuples(st.just("lose"), st.integers(0, 4), st.integers(0, 6)),
    st.tuples(st.sampled_from(["plug", "unplug", "reboot", "cut", "mend"])),
)


@settings(max_examples=150)
@given(
    st.sampled_from(["P20", "P30"]),
    st.sampled_from([30, 60, 600]),
    st.lists(
        st.tuples(_EVENTS, st.sampled_from([0, 0.05, 0.11, 0.3, 1, 2.1, 6, 70])), min_size=5, max_size=25
    ),
)
def test_no_rule_is_broken_and_the_setpoint_is_reached(model, failsafe_s, script):
    rig = Rig(Nameplate(model), failsafe_s=failsafe_s)
    rig.allow(16)
    for event, wait_s in script:
        match event:
            case "allow", current_a, failsafe_a:
                rig.allow(current_a, failsafe_a)
            case "lose", incoming, outgoing:
                rig.station.lose_incoming, rig.station.lose_outgoing = incoming, outgoing
            case ("plug",):
                rig.plug()
            case (("unplug" | "reboot") as action,):
                getattr(rig.station, action)(rig.now)
            case (link,):
                rig.connected = link == "mend"
        rig.run(wait_s)
    rig.connected = True
    rig.station.lose_incoming = rig.station.lose_outgoing = 0
    rig.run(25)
    assert rig.station.violations == []
    assert rig.offered_a == rig.reading.accepted_a == rig.setpoint.current_a
    assert rig.station.state.memory.failsafe == (failsafe_s, rig.setpoint.failsafe_a * 1000)
    assert (rig.reading.failsafe_a, rig.reading.problem) == (rig.setpoint.failsafe_a, None)
    assert rig.station.eeprom_writes <= 3
