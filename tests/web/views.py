"""Fixed pictures of a box, for the states that a running one shows only rarely."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

from clscore.messages.status import GridStatus
from clscore.times import QUARTER_HOUR
from steuerbox.control.schedule import PlannedSlot
from steuerbox.model.charge_requests import STARTER_VEHICLES, ChargeRequest, DefaultRequest
from steuerbox.model.prices import PriceSlot
from steuerbox.model.readings import ChargerReading
from steuerbox.model.reasons import Cap, Reason
from steuerbox.model.status import BoxView, ChargerView, ChargeView

NOW = datetime(2026, 1, 5, 17, tzinfo=UTC)
CHARGE = ChargeView(
    id="one",
    wish=ChargeRequest(
        mode="cost", min_range_km=50, target_range_km=200, departure=NOW + timedelta(hours=13)
    ),
    vehicle=STARTER_VEHICLES["generic"],
    by_default=False,
    started_at=NOW,
    energy_wh=10_000,
    range_km=50,
    cost_eur=3.5,
    slots=tuple(PlannedSlot(NOW + slot * QUARTER_HOUR, 16, 2760) for slot in range(32, 43)),
    planned_cost_eur=6.25,
    ready_at=NOW + 43 * QUARTER_HOUR,
    shortfall_km=0,
)


def charger(cap=None, **charge):
    cap = cap or Cap(0, Reason.PLAN_WAITING, NOW + timedelta(hours=8))
    reading = ChargerReading(online=True, plugged=True, power_w=690 * cap.max_a)
    return ChargerView(reading, cap, replace(CHARGE, **charge), car_is_idle=False)


class FixedBox:
    vehicles, default_wish = STARTER_VEHICLES, DefaultRequest()

    def __init__(self, chargers, **changes):
        prices = [
            PriceSlot(NOW + n * QUARTER_HOUR, 0.2 + abs(n - 37) / 400, known=n < 24) for n in range(192)
        ]
        view = BoxView("box", NOW, True, None, GridStatus(state="green"), chargers, tuple(prices), False)
        self._view = replace(view, **changes)
        self.preferences = self

    def view(self):
        return self._view

    def last_wish(self, name):
        return None
