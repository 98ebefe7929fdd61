"""The judges of the fault run must be able to fail."""

import itertools

import pytest

from clslab.faults.ledger import Ledger
from clslab.faults.observer import REACTION_S, REGULATING_S, Observer
from clslab.faults.plan import Kind, SitePlan, rounds
from clslab.hardware.site import SiteView


def view(garage_a=0, carport_a=0, pv_w=0):
    chargers = {
        name: {"plugged": True, "offered_a": offered_a, "power_w": 0}
        for name, offered_a in (("garage", garage_a), ("carport", carport_a))
    }
    devices = {"pv": {"power_w": -pv_w}, "household": {"power_w": 400}}
    return SiteView(
        chargers=chargers, relays={}, devices=devices, grid_w=400 - pv_w, link_cut=False, violations=[]
    )


def calm(target, limit_w):
    observer = Observer()
    observer.command(target, limit_w)
    observer.expect_reaction(-10)
    for now_s in (-10, -5):
        observer.see(view(), now_s)
    assert observer.is_calm
    return observer


def test_one_sample_above_the_limit_is_a_finding():
    observer = calm("consumption", 4200)
    observer.see(view(garage_a=6), 0)
    assert not observer.findings
    observer.see(view(garage_a=7), 1)
    [finding] = observer.findings
    assert "consumption of 4830 W under 4200 W" in finding


def test_a_disturbed_device_excuses_only_itself():
    observer = calm("consumption", 0)
    observer.disturb("garage")
    observer.see(view(garage_a=16), 0)
    assert not observer.findings
    observer.see(view(garage_a=16, carport_a=6), 1)
    assert observer.findings


def test_the_old_limit_holds_while_a_new_one_is_under_way():
    observer = calm("consumption", 4200)
    observer.command("consumption", 0)
    observer.see(view(garage_a=6), 0)
    assert not observer.findings
    observer.see(view(garage_a=16), 1)
    assert observer.findings


@pytest.mark.parametrize(
    ("limit_w", "excuse"),
    [(0, lambda it: it.disturb("garage")), (4200, lambda it: it.command("consumption", 0))],
)
def test_an_excuse_ends_with_the_reaction_time(limit_w, excuse):
    observer = calm("consumption", limit_w)
    excuse(observer)
    observer.expect_reaction(0)
    observer.see(view(garage_a=6), REACTION_S)
    assert not observer.findings
    observer.see(view(garage_a=6), REACTION_S + 1)
    assert observer.findings


def test_too_much_export_is_a_finding_once_the_box_could_have_regulated():
    observer = calm("feed-in", 3000)
    observer.see(view(pv_w=9000), 0)
    observer.see(view(pv_w=9000), REGULATING_S - 1)
    assert not observer.findings
    observer.see(view(pv_w=9000), REGULATING_S)
    assert "feed-in of 8600 W" in observer.findings[0]


def test_the_ledger_misses_a_record_at_either_end():
    ledger = Ledger()
    assert ledger.compare({"T1", "T2"}, {"T1"}) == []
    assert ledger.compare({"T1", "T2"}, {"T2"}) == ["record lost: 1 at the backend, such as T1"]
    assert ledger.compare({"T1", "T3"}, {"T2"}) == ["record lost: 1 at the box, such as T2"]


def test_a_seed_gives_the_same_faults_again_and_of_every_kind():
    def planned(seed):
        sites = [SitePlan(["garage"], ["garage", "pv"], True, "both")]
        return [event for each in itertools.islice(rounds(seed, sites), 40) for event in each]

    assert planned(1) == planned(1) != planned(2)
    assert {event.kind for event in planned(1)} == set(Kind)
