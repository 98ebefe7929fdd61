"""The benchmark's trial, on a few made-up sites."""

from datetime import UTC, datetime, timedelta

import numpy as np

from clscore.market.series import PriceSeries
from clslab.replay.charges import Stay
from clslab.replay.market import Market
from clslab.replay.plant import Plant
from clslab.replay.trial import NOTICE, run_trial
from emt_backend.dispatch.pooling.terms import DispatchRequest

START = datetime(2025, 10, 15, tzinfo=UTC)
HOUR = timedelta(hours=1)


def test_a_deaf_box_is_made_up_for_and_every_car_leaves_full():
    # Each night the price rises from the start, so the cars plan to charge then.
    prices = np.tile(np.arange(96.0) * 3, 4)
    market = Market(PriceSeries.from_quarter_hours(START - 48 * HOUR, prices))
    stays = {name: [Stay(START - HOUR, START + 3 * HOUR, 11)] for name in "abc"}
    request = DispatchRequest(
        group="all", direction="down", power_w=21_700, start=START, until=START + HOUR / 2
    )
    trial = run_trial(Plant(stays, market, START - NOTICE), request, failing=0.5)
    assert (trial.failed, trial.cars, trial.missed_because_of_it) == (1, 3, 0)
    assert all(21_200 < watts < 22_200 for watts in trial.caused_w + trial.delivered_w)
    assert trial.extra_cost_eur > 0
