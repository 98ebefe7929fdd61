"""After a restart, the grid meter and a wallbox may show different moments."""

import pytest

from clscore.records.drivers import EVERYBODY
from clscore.times import utc_now
from steuerbox.config.box import BoxConfig
from steuerbox.control.allocation.headroom import headroom_of
from steuerbox.control.estimation.background import LAG_S
from steuerbox.control.estimation.household import MeteredShare, watch_household
from steuerbox.control.estimation.site import SiteEstimate
from steuerbox.control.estimation.trust import Trust
from steuerbox.control.grid.outlook import GridLimit
from steuerbox.model.phases import PhasePower
from steuerbox.model.prices import PriceCurve
from steuerbox.model.readings import InverterReading, MeterReading
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot


def rooms_w(meters_w, pv_w=None):
    """Under a limit of 5 kW, each second, while the wallbox says 7 kW."""
    site, car, household = Site.of(BoxConfig(version=1, id="box")), PhasePower(10, 10, 10, 7000), None
    inverters = {} if pv_w is None else {"pv": InverterReading(online=True, produced_w=pv_w)}
    for second, meter_w in enumerate(meters_w):
        meter = MeterReading(online=True, power_w=meter_w)
        snapshot = Snapshot(
            utc_now(), second, {}, PriceCurve(), None, None, meter, inverters, admission=EVERYBODY
        )
        household = watch_household(household, [MeteredShare(car, car)], snapshot, meter, PhasePower(), 63)
        yield headroom_of(
            site,
            GridLimit(max_w=5000),
            SiteEstimate(Trust(generated_w=10_000), household=household),
            PhasePower(),
        ).load.power_w


def test_a_meter_that_lags_at_the_start_adds_nothing_to_the_limit():
    assert set(rooms_w([400] * 5 + [3400] * 5 + [7400] * 90)) == {5000}


@pytest.mark.parametrize(("pv_w", "first_w"), [(3400, 8000), (None, 5000)])
def test_real_generation_counts_at_once_if_an_inverter_shows_it_and_otherwise_later(pv_w, first_w):
    first, *_, last = rooms_w([4000] * round(2 * LAG_S), pv_w)
    assert (first, last) == (first_w, 8000)
