"""The lab device's state machine. Each row: what arrives when, and the state at a later second."""

import math

import pytest

from clslab.devices.eebus.states import Limitation, State

OPEN = (True, 3000, math.inf)
OFF = (False, 0, math.inf)
BEAT = None


def beats(start, end):
    return [(second, BEAT) for second in range(start, end, 60)]


@pytest.mark.parametrize(
    ("events", "at_s", "state", "limit_w"),
    [
        ([], 119, State.INIT, 4200),
        ([], 120, State.AUTONOMOUS, None),
        (beats(0, 120), 120, State.AUTONOMOUS, None),
        ([(0, BEAT), (60, OPEN)], 61, State.LIMITED, 3000),
        ([(0, BEAT), (61, OPEN)], 62, State.INIT, 4200),
        ([(1, OPEN)], 2, State.INIT, 4200),
        ([(0, BEAT), (1, OFF)], 2, State.CONTROLLED, None),
        ([(0, BEAT), (1, OFF), (100, OPEN)], 101, State.LIMITED, 3000),
        ([(0, BEAT), (1, OPEN), (2, OFF)], 3, State.CONTROLLED, None),
        ([(0, BEAT), (1, (True, 3000, 50))], 50, State.CONTROLLED, None),
        ([(0, BEAT), (1, (True, 3000, 50))], 120, State.FAILSAFE, 4200),
        ([(0, BEAT), (1, OPEN)], 119, State.LIMITED, 3000),
        ([(0, BEAT), (1, OPEN)], 7319, State.FAILSAFE, 4200),
        ([(0, BEAT), (1, OPEN)], 7320, State.AUTONOMOUS, None),
        ([(0, BEAT), (1, OPEN), *beats(200, 319)], 319, State.FAILSAFE, 4200),
        ([(0, BEAT), (1, OPEN), *beats(200, 319)], 320, State.AUTONOMOUS, None),
        ([(0, BEAT), (1, OPEN), (200, BEAT), (201, OFF)], 202, State.CONTROLLED, None),
        ([(500, BEAT), (501, OPEN)], 502, State.LIMITED, 3000),
    ],
)
def test_transitions(events, at_s, state, limit_w):
    machine = Limitation(4200, 0)
    for second, write in events:
        if write is BEAT:
            machine.heartbeat(second)
        elif machine.may_write(second):
            machine.write(*write, second)
    assert (machine.state(at_s), machine.limit_w(at_s)) == (state, limit_w)


def test_some_devices_stay_in_their_failsafe():
    machine = Limitation(4200, 0, stays_limited=True)
    machine.heartbeat(0)
    machine.write(*OFF, 1)
    assert machine.limit_w(10**6) == 4200
