"""Each of the observer's rules finds a box that is broken in its way."""

import math
from dataclasses import replace

import pytest

from clscore.messages.commands import GridStateCommand
from clslab.simulation import run
from clslab.simulation.observer import findings_of
from clslab.simulation.scenario import Fault, Mishap
from steuerbox.control import cycle
from steuerbox.control.estimation.trust import Trust
from steuerbox.control.grid.book import CommandBook
from steuerbox.model.setpoints import ChargerSetpoint
from steuerbox.runtime import controller
from steuerbox.store.commands import CommandStore
from tests.rigs import staged as cases
from tests.rigs.staged import staged


def rules_broken(scenario):
    return {each.rule for each in findings_of(run.play(scenario))}


def offering(monkeypatch, current_a):
    def decide(site, last, snapshot):
        told = ChargerSetpoint(current_a(snapshot.monotonic_s), 6)
        return replace(cycle.decide(site, last, snapshot), chargers=dict.fromkeys(site.chargers, told))

    monkeypatch.setattr(controller, "decide", decide)


@pytest.mark.parametrize(
    ("case", "rules"), [(cases.meter_reversed, {"limit", "evidence"}), (cases.ignored_limit, {"limit"})]
)
def test_a_box_that_believes_everything(monkeypatch, case, rules):
    credulous = Trust(generated_w=math.inf, most_given_w=1e9)
    monkeypatch.setattr(cycle, "check_readings", lambda *_: credulous)
    assert rules_broken(case()) == rules


@pytest.mark.parametrize(
    ("case", "rule"),
    [(cases.staircase, "fuse"), (cases.shared_circuit, "fuse"), (cases.one_phase_car, "unbalance")],
)
def test_a_box_that_never_cuts(monkeypatch, case, rule):
    offering(monkeypatch, lambda now_s: 32)
    assert rule in rules_broken(case())


def test_safety_by_doing_nothing(monkeypatch):
    offering(monkeypatch, lambda now_s: 0)
    assert rules_broken(staged(300)) == {"ready"}


def test_a_box_that_swings(monkeypatch):
    offering(monkeypatch, lambda now_s: 8 if now_s % 20 < 10 else 16)
    assert rules_broken(staged(200)) == {"swing"}


def test_a_box_that_forgets_its_limit_at_a_restart(monkeypatch):
    monkeypatch.setattr(CommandStore, "load", lambda self: CommandBook())
    assert "restart" in rules_broken(staged(100, Fault(50, 55, Mishap.KILLED), limit_w=4200))


def test_a_box_that_cries_wolf(monkeypatch):
    monkeypatch.setattr(cycle, "check_readings", lambda *_: Trust(is_unexplained=True))
    assert "alarm" in rules_broken(staged(30))


def test_a_box_that_works_too_long_on_a_command(monkeypatch):
    monkeypatch.setattr(run, "_MOST_CALLS", 100)
    scenario = staged(30)
    scenario.commands.append((10, GridStateCommand(id="after-flood", issued_at=scenario.at(10), state="red")))
    assert [each.detail for each in findings_of(run.play(scenario))] == ["at 10 s, a command stalls the box"]
