import random
from dataclasses import replace

import pytest

from clscore.messages.commands import GridStateCommand
from steuerbox.control.cycle import decide
from tests.rigs.virtual_home import HEAT_PUMP, VirtualHome, plugged
from tests.rigs.virtual_site import START


@pytest.mark.parametrize("seed", range(3))
def test_whatever_the_readings_say_cars_get_no_more_than_the_limit_and_what_the_inverter_shows(seed):
    dice = random.Random(seed)
    devices = {"battery": {}, "outputs": {"pump": HEAT_PUMP}, "limited": {"rod": {"rated_w": 3000}}}
    home = plugged(VirtualHome(chargers={"a": {}, "b": {}}, fuse_a=35, **devices))
    home.run(20)
    limit = GridStateCommand(id="limit", issued_at=START, state="yellow", limit_w=9000.0)
    state, snapshot = (
        replace(home.state, commands=home.state.commands.accept(limit, home.now)),
        home.snapshot(),
    )

    def any_w():
        return dice.choice((None, 0.0, -1e9, 1e9, dice.uniform(-20_000, 20_000), dice.uniform(0, 5000)))

    def any_a():
        return dice.choice((None, tuple(dice.uniform(-40, 40) for _ in range(3))))

    def shaken(readings, **figures):
        return {
            name: replace(each, **{key: draw() for key, draw in figures.items()})
            if dice.random() < 0.05
            else each
            for name, each in readings.items()
        }

    has_doubted = False
    for _ in range(600):
        snapshot = replace(
            snapshot,
            monotonic_s=snapshot.monotonic_s + 4,
            meter=shaken({"": snapshot.meter}, power_w=any_w, currents_a=any_a)[""],
            chargers=shaken(
                snapshot.chargers, power_w=any_w, currents_a=any_a, accepted_a=lambda: dice.choice((0, 6, 16))
            ),
            inverters=shaken(snapshot.inverters, produced_w=any_w),
            batteries=shaken(snapshot.batteries, power_w=any_w),
            limited_loads=shaken(snapshot.limited_loads, power_w=any_w),
        )
        decision = decide(home.site, state, snapshot)
        state, has_doubted = decision.state, has_doubted or bool(decision.state.estimate.trust.problems)
        # One that overdraws is told what would be its share, in case it hears.
        heard = {key.name for key in state.estimate.trust.obedience.overdrawn}
        told = (each for key, each in state.allocation.told.items() if key.name in {"a", "b"} - heard)
        shown_w = max(0.0, snapshot.inverters["roof"].produced_w or 0.0)
        unread_w = 10_000 * (decision.snapshot.inverters["roof"].produced_w is None)
        assert sum(each.power_w for each in told) <= 9000 + min(shown_w, 20_400) + unread_w + 1
    assert has_doubted


@pytest.mark.parametrize("says_when", [True, False])
def test_a_wallbox_that_reports_once_a_minute_is_not_doubted_if_it_says_so(says_when):
    home = plugged(VirtualHome(fuse_a=35))
    home.run(60)
    state, before = home.state, home.snapshot()
    for second in range(1, 90):
        home_w, accepted_a = (690 + 11_040, 16) if second < 20 else (690 + 4140, 6)
        reading = replace(
            before.chargers["garage"],
            accepted_a=accepted_a,
            measured_at_s=before.monotonic_s + min(second, 19) if says_when else None,
        )
        meter = replace(before.meter, power_w=home_w, currents_a=(home_w / 690,) * 3)
        snapshot = replace(
            before, monotonic_s=before.monotonic_s + second, meter=meter, chargers={"garage": reading}
        )
        state = decide(home.site, state, snapshot).state
    trust = state.estimate.trust
    assert (trust.doubt is None, not trust.problems) == (says_when, says_when)
