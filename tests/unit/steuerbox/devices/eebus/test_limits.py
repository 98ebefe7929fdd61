"""LPC and LPP against the lab's device, in memory: real stacks' habits, and an Energy Guard's duties."""

import math

import pytest

from clslab.devices.eebus.states import State
from steuerbox.devices.eebus.orders import Direction, LimitOrder
from steuerbox.devices.eebus.wire import PeerError
from tests.rigs.eebus import SERVER_HANDSHAKE, Wired, codec

LOAD_CONTROL = (1, 10)


@pytest.fixture(params=["eebus-go", "openeebus"])
def wired(request, monkeypatch):
    wired = Wired(monkeypatch, request.param).connect()
    yield wired
    assert list(wired.device.violations) == []


def notify(wired, **limit):
    limit = {"limitId": wired.device.sides[0].limit_id, **limit}
    wired.inject("notify", LOAD_CONTROL, {"loadControlLimitListData": {"loadControlLimitData": [limit]}})


def test_a_connection_opens_with_a_heartbeat_an_inactive_limit_and_the_failsafe(monkeypatch):
    wired = Wired(monkeypatch)
    wired.load.order = LimitOrder(None, 4800, 3 * 3600)
    machine = wired.connect().device.consumption
    assert (machine.state(wired.now_s), machine.failsafe_w, machine.failsafe_s) == (
        State.CONTROLLED,
        4800,
        10_800,
    )
    assert (wired.standing.power_w, wired.standing.nominal_w, wired.standing.problem) == (5000, 6000, None)


def test_it_never_opens_with_a_deactivation_while_a_limit_should_hold(monkeypatch):
    wired = Wired(monkeypatch, "eebus-go")
    wired.load.order = wired.inverter.order = None
    wired.connect().wait(5)
    assert wired.limits == []
    wired.load.order = LimitOrder(4200, 4200, 7200)
    wired.settle().connect()
    assert [limit["isLimitActive"] for limit in wired.limits] == [True, True]


@pytest.mark.parametrize("limit_w", [4200, 0])
def test_a_limit_goes_out_at_once_and_is_lifted_at_once(wired, limit_w):
    wired.order(limit_w)
    assert (wired.limit_w, wired.standing.accepted_w, wired.standing.power_w) == (limit_w,) * 3
    wired.order(None)
    assert (wired.limit_w, wired.standing.accepted_w) == (None, None)


def test_a_limit_with_a_duration_ends_by_itself(wired):
    wired.order(3000, for_s=45)
    assert wired.limits[-1]["timePeriod"] == {"endTime": "PT45S"}
    wired.wait(44)
    assert wired.limit_w == 3000
    wired.wait(2)
    assert (wired.limit_w, wired.standing.accepted_w) == (None, None)


def test_an_old_duration_does_not_end_an_open_limit(wired):
    wired.order(3000, for_s=10)
    wired.order(3000)
    wired.wait(15)
    assert (wired.limit_w, wired.device.consumption.ends_s) == (3000, math.inf)


def test_a_duration_is_never_zero(wired):
    wired.order(3000, for_s=-5)
    assert wired.limits[-1]["timePeriod"] == {"endTime": "PT1S"}


def test_production_limits_are_negative_and_their_failsafe_is_not(monkeypatch):
    wired = Wired(monkeypatch, "eebus-go", lax=False).connect()
    wired.order(3600, duty=wired.inverter)
    assert wired.limits[-1]["value"] == {"number": -3600, "scale": 0}
    assert (wired.device.production.limit_w(wired.now_s), wired.device.production.failsafe_w) == (3600, 6000)
    assert wired.session.standing(Direction.PRODUCTION).accepted_w == 3600


def test_a_device_that_wants_positive_production_limits_gets_a_hint_and_a_switch(monkeypatch):
    wired = Wired(monkeypatch, positive_limits=False).connect()
    wired.order(3600, duty=wired.inverter)
    standing = wired.session.standing(Direction.PRODUCTION)
    assert standing.refused and "error 7" in standing.problem and "positive_limits" in standing.problem
    wired.inverter.positive_limits = True
    assert wired.connect().device.production.limit_w(wired.now_s) == 3600


def test_data_before_the_end_of_the_handshake_is_kept(monkeypatch):
    wired = Wired(monkeypatch, limit_w=4000).connect(SERVER_HANDSHAKE[:-1])
    assert wired.sent == []
    wired.session.receive(SERVER_HANDSHAKE[-1], wired.now)
    assert wired.settle().limit_w == 4000


def test_each_direction_finds_its_own_entity_and_id(wired):
    wired.order(1000)
    wired.order(2000, duty=wired.inverter)
    wired.wait(130)
    assert (wired.limit_w, wired.device.production.limit_w(wired.now_s)) == (1000, 2000)


def test_a_lost_binding_is_a_failure_even_in_silence_and_is_made_again(wired):
    wired.dialogue.bindings.clear()
    wired.order(3000)
    assert wired.standing.accepted_w is None
    wired.wait(11)
    cause = "no answer" if wired.device.quirks.silent_when_unbound else "error 1"
    assert wired.standing.refused and cause in wired.standing.problem
    wired.wait(50)
    assert (wired.standing.refused, wired.standing.accepted_w, wired.limit_w) == (False, 3000, 3000)


def test_a_refused_limit_is_tried_again_after_a_minute(wired):
    wired.device.refuses = True
    wired.order(3000)
    assert wired.standing.problem == "the device has not accepted a limit of 3000 W (error 7, rejected)"
    wired.device.refuses = False
    wired.wait(58)
    assert (wired.standing.refused, wired.limit_w) == (True, None)
    wired.wait(3)
    assert (wired.standing.refused, wired.limit_w) == (False, 3000)


def test_notifications_are_merged_by_id(wired):
    wired.order(3000)
    notify(wired, isLimitActive=True)
    notify(wired, limitId=77, isLimitActive=False)
    notify(wired, value={})
    assert wired.standing.accepted_w == 3000
    notify(wired, value={"number": 2900})
    assert wired.standing.accepted_w == 2900
    notify(wired, value={"number": 28, "scale": 2})
    assert wired.standing.accepted_w == 2800


def test_a_limit_that_the_device_drops_counts_as_gone_and_is_sent_again(wired):
    wired.order(3000)
    notify(wired, isLimitActive=False)
    assert wired.standing.accepted_w is None
    wired.wait(61)
    assert wired.standing.accepted_w == 3000


def test_a_notification_or_a_stray_result_is_no_acceptance(wired):
    wired.is_deaf = True
    wired.order(3000)
    notify(wired, isLimitActive=True, value={"number": 3000})
    counter = wired.sent[-1]["header"]["msgCounter"]
    wired.inject("result", (1, 11), {"resultData": {"errorNumber": 0}}, msgCounterReference=counter)
    wired.inject("result", LOAD_CONTROL, {"resultData": {}}, msgCounterReference=counter)
    assert wired.standing.accepted_w is None
    wired.inject("result", LOAD_CONTROL, {"resultData": {"errorNumber": 0}}, msgCounterReference=counter)
    assert wired.standing.accepted_w == 3000


@pytest.mark.parametrize(
    "values", [(-1, 4200, 7200), (math.nan, 4200, 7200), (0, -1, 7200), (0, 4200, 60), (0, 4200, 86_401)]
)
def test_values_that_a_lax_device_would_take_never_become_an_order(values):
    with pytest.raises(ValueError):
        LimitOrder(*values)


def test_a_quiet_limit_is_written_once_and_a_slightly_looser_one_waits(wired):
    wired.order(3000)
    written = wired.device.limits_written
    wired.order(3100)
    wired.wait(295)
    assert (wired.device.limits_written, wired.limit_w) == (written, 3000)
    wired.wait(6)
    assert wired.limit_w == 3100
    wired.order(3099)
    assert wired.limit_w == 3099


def test_after_a_stall_the_device_is_fetched_out_of_its_failsafe(wired):
    wired.now_s += 125
    assert wired.device.consumption.state(wired.now_s) is State.FAILSAFE
    wired.wait(1)
    assert wired.device.consumption.state(wired.now_s) is State.CONTROLLED


def test_a_device_whose_heartbeat_stops_is_dropped(wired):
    wired.wait(31)
    wired.dialogue.tick = lambda: None
    wired.is_deaf = True
    wired.wait(100)
    assert wired.standing.power_w is None
    with pytest.raises(PeerError, match="heartbeat"):
        wired.wait(25)


def test_a_device_without_the_use_case_says_so_until_it_announces_one(monkeypatch):
    wired = Wired(monkeypatch, "eebus-go", limit_w=3000)
    sides, wired.device.sides = wired.device.sides, wired.device.sides[1:]
    assert "offers no limit on its consumption" in wired.connect().standing.problem
    wired.device.sides = sides
    wired.inject("notify", (0, 0), {"nodeManagementUseCaseData": {}}, target=(0, 0))
    wired.wait(2)
    assert wired.standing.accepted_w == 3000


@pytest.mark.parametrize(
    ("classifier", "command", "cause"),
    [
        ("write", {"loadControlLimitListData": {}}, "a write of 'loadControlLimitListData'"),
        ("notify", {"loadControlLimitListData": {"loadControlLimitData": [{"limitId": "0"}]}}, "limitId"),
        ("notify", {"loadControlLimitListData": {"loadControlLimitData": 5}}, "loadControlLimitData"),
        ("notify", {"one": {}, "two": {}}, "exactly one function"),
        ("shout", {"resultData": {}}, "cmdClassifier"),
    ],
)
def test_a_bad_datagram_is_refused_with_its_cause_and_changes_no_limit(wired, classifier, command, cause):
    wired.order(3000)
    wired.inject(classifier, LOAD_CONTROL, command, ackRequest=True)
    [fault] = wired.faults
    assert cause in fault
    assert (wired.limit_w, wired.standing.accepted_w, wired.load.order.limit_w) == (3000,) * 3


@pytest.mark.parametrize(("datagram", "cause"), [({}, "bad messages"), (None, "messages a second")])
def test_a_flood_ends_the_connection(wired, datagram, cause):
    frame = codec.control("connectionHello", {"phase": "ready"}) if datagram is None else codec.data(datagram)
    with pytest.raises(PeerError, match=cause):
        for _ in range(201):
            wired.session.receive(frame, wired.now)


def test_two_directions_on_one_feature_share_its_binding_and_take_turns(monkeypatch):
    wired = Wired(monkeypatch, "eebus-go").connect()
    assert len(wired.commands("call", "nodeManagementBindingRequestCall")) == 2
    assert len(wired.commands("call", "nodeManagementSubscriptionRequestCall")) == 5
    wired.is_deaf, before = True, len(wired.limits)
    wired.order(1000)
    wired.order(2000, duty=wired.inverter)
    assert len(wired.limits) == before + 1
    wired.is_deaf = False
    wired.wait(11)
    assert wired.device.production.limit_w(wired.now_s) == 2000


def test_a_binding_that_another_controller_holds_is_named(monkeypatch):
    wired = Wired(monkeypatch, "eebus-go", limit_w=3000).connect(SERVER_HANDSHAKE[:-1])
    wired.dialogue.bindings[LOAD_CONTROL] = (9, 9)
    wired.session.receive(SERVER_HANDSHAKE[-1], wired.now)
    assert "another controller may hold it" in wired.settle().standing.problem
