import pytest

from tests.rigs.virtual_site import VirtualSite, light, minutes


@pytest.mark.parametrize(
    ("minimum_w", "command", "expected", "failsafe_a"),
    [
        (None, light(1, "green"), (16, "fast"), 6),
        (None, light(1, "yellow"), (6.09, "grid-limit"), 6),
        (7560, light(1, "yellow"), (10.96, "grid-limit"), 6),
        (7560, light(1, "yellow", limit_w=6900), (10, "grid-limit"), 6),
        (None, light(1, "yellow", limit_w=4139), (0, "grid-limit"), 0),
        (None, light(1, "yellow", limit_w=0), (0, "grid-limit"), 0),
        (None, light(1, "red"), (0, "grid-stop"), 0),
    ],
)
def test_the_light_caps_setpoint_and_failsafe(minimum_w, command, expected, failsafe_a):
    site = VirtualSite(minimum_w=minimum_w)
    site.report(plugged=True)
    site.command(command)
    assert site.cap() == expected
    assert site.decision.chargers["garage"].failsafe_a == failsafe_a


def test_a_limit_ends_on_time_and_says_when():
    site = VirtualSite()
    site.report(plugged=True)
    site.command(light(1, "red", until=minutes(5)))
    assert site.decision.caps["garage"].until == minutes(5)
    site.run_until(minutes(4.8))
    assert site.cap() == (0, "grid-stop")
    site.run_until(minutes(5))
    assert site.cap() == (16, "fast")


def test_after_an_announced_stop_the_limit_beneath_it_holds_again():
    site = VirtualSite()
    site.command(light(1, "yellow"))
    site.command(light(2, "red", start=minutes(1), until=minutes(2)))
    seen = []
    for minute in (0.5, 1.5, 2.5):
        site.run_until(minutes(minute))
        seen.append(site.decision.grid.state)
    assert seen == ["yellow", "red", "yellow"]


def test_a_stale_command_never_overrides_a_newer_one_even_after_that_has_ended():
    site = VirtualSite()
    site.command(light(3, "yellow", until=minutes(1)))
    site.command(light(2, "green"))
    assert site.decision.grid.state == "yellow"
    site.run_until(minutes(2))
    site.command(light(1, "red"))
    assert site.decision.grid.state == "green"
    assert site.outcomes() == {"c1": "superseded", "c2": "superseded", "c3": "applied"}


def test_a_command_that_arrives_after_its_end_still_ends_the_older_one():
    site = VirtualSite()
    site.command(light(1, "red"))
    site.run_until(minutes(2))
    site.command(light(2, "yellow", until=minutes(1)))
    assert site.decision.grid.state == "green"
    assert site.outcomes() == {"c1": "applied", "c2": "expired"}


def test_a_command_is_applied_only_once_the_wallbox_confirms_it():
    site = VirtualSite()
    site.report(plugged=True, accepted_a=16)
    site.report(online=False, problem="no answer")
    site.command(light(1, "red"))
    assert site.outcomes() == {"c1": "received"}
    site.run_until(minutes(1))
    assert site.outcomes() == {"c1": "failed"}
    site.report(online=True, problem=None, accepted_a=0)
    assert site.outcomes() == {"c1": "applied"}


def test_a_second_car_gets_current_only_after_the_first_has_given_it_up():
    site = VirtualSite(names=("a", "b"), fuse_a=20)
    site.report("a", plugged=True, accepted_a=16)
    site.report("b", plugged=True)
    assert (site.cap("a"), site.cap("b")) == ((10, "fuse"), (0, "fuse"))
    site.report("a", accepted_a=10)
    assert site.cap("b") == (10, "fuse")


@pytest.mark.parametrize(("failsafe_a", "left_a"), [(6, 14), (None, 0)])
def test_a_silent_wallbox_counts_at_its_failsafe_or_else_at_full_power(failsafe_a, left_a):
    site = VirtualSite(names=("a", "b"), fuse_a=20)
    site.report("a", online=False, plugged=None, accepted_a=None, failsafe_a=failsafe_a, problem="no answer")
    site.report("b", plugged=True)
    assert site.cap("b") == (left_a, "fuse")
