"""Fixed pictures of a box, for the states that a running one shows only rarely."""

from datetime import UTC, datetime, timedelta
from types import SimpleNamespace

from clscore.messages.status import GridStatus
from clscore.times import QUARTER_HOUR
from steuerbox.model.charge_requests import STARTER_VEHICLES, ChargeRequest, DefaultRequest
from steuerbox.model.prices import PriceSlot
from steuerbox.model.reasons import Cap, Reason
from steuerbox.model.status import BoxState, ChargerState, ChargeState, PlannedStep, PowerState

NOW = datetime(2026, 1, 5, 17, tzinfo=UTC)
REQUEST = ChargeRequest(
    mode="cost", min_range_km=50, target_range_km=200, departure=NOW + timedelta(hours=13)
)
CHARGE = ChargeState(
    **dict(REQUEST),
    id="one",
    vehicle_label="Standard",
    by_default=False,
    started_at=NOW,
    energy_wh=10_000,
    range_km=50,
    cost_eur=3.5,
    plan=[
        PlannedStep(start=NOW + slot * QUARTER_HOUR, current_a=16, energy_wh=2760) for slot in range(32, 43)
    ],
    planned_cost_eur=6.25,
    saving_eur=None,
    ready_at=NOW + 43 * QUARTER_HOUR,
    shortfall_km=0,
)


def charger(cap=None, **charge):
    cap = cap or Cap(0, Reason.PLAN_WAITING, NOW + timedelta(hours=8))
    reading = {"online": True, "problem": None, "plugged": True, "power_w": 690 * cap.max_a}
    return ChargerState(
        **reading,
        allowed_a=cap.max_a,
        reason=cap.reason,
        until=cap.until,
        charge=CHARGE.model_copy(update=charge),
    )


class FixedBox:
    vehicles, default_request = STARTER_VEHICLES, DefaultRequest()
    recording = SimpleNamespace(drivers=SimpleNamespace(all=()))

    def __init__(self, chargers, **changes):
        prices = [
            PriceSlot(NOW + n * QUARTER_HOUR, 0.2 + abs(n - 37) / 400, known=n < 24) for n in range(192)
        ]
        power = PowerState(grid_w=None, pv_w=0, battery_w=0, cars_w=0, loads_w=0, house_w=None)
        link = {"connected": True, "runs_alone": False, "link_problem": None}
        self._status = BoxState(
            id="box",
            at=NOW,
            **link,
            grid=GridStatus(state="green"),
            chargers=chargers,
            power=power,
            devices=[],
            problems={},
            prices=tuple(prices),
        ).model_copy(update=changes)
        self.preferences = self

    def status(self):
        return self._status

    def last_request(self, name):
        return None
