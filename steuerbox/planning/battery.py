"""What the battery can really do in a slot, beside a draft's cars and loads."""

from collections.abc import Sequence

from steuerbox.planning.draft import Draft
from steuerbox.planning.job import BatteryJob
from steuerbox.planning.limits import battery_draw


def export_allowance_w(draft: Draft, battery: BatteryJob, slot: int) -> float:
    """How much may leave the site while the battery discharges."""
    # What it sends to the grid would pass through any car that charges.
    if not battery.to_grid or (not battery.to_cars and slot in draft.slots_with_cars):
        return 0
    return min(draft.connection.export_limit_w[slot], draft.connection.fuse_w)


def steer(
    draft: Draft, battery: BatteryJob, slot: int, wanted_w: float, stored_kwh: float, cars_w: float
) -> float:
    """Sets the power that is nearest to `wanted_w` and allowed. Returns what is stored afterwards."""
    draft.set_battery(slot, 0)
    w_per_kwh = 1000 / draft.job.slot_hours
    if wanted_w > 0:
        most_w = min(
            battery.max_charge_w if battery.from_grid else draft.connection.surplus_w[slot],
            battery.max_charge_w,
            (battery.capacity_kwh - stored_kwh) / battery.charge_efficiency * w_per_kwh,
            draft.free_w(battery_draw(charging=True), slot),
        )
        draft.set_battery(slot, max(0, min(wanted_w, most_w)))
    elif wanted_w < 0:
        takers_w = draft.connection.base_w[slot] + draft.loads_w(slot) + (cars_w if battery.to_cars else 0)
        most_w = min(
            battery.max_discharge_w,
            (stored_kwh - battery.lowest_kwh) * battery.discharge_efficiency * w_per_kwh,
            takers_w + export_allowance_w(draft, battery, slot),
        )
        draft.set_battery(slot, min(0, max(wanted_w, -most_w)))
    return stored_kwh + battery.gain_kwh(draft.battery_w[slot] / w_per_kwh)


def follow(draft: Draft, wanted_w: Sequence[float] | None = None) -> None:
    """Without `wanted_w` the battery does what it would do unplanned: it evens out the meter."""
    if (battery := draft.job.battery) is None:
        return
    stored_kwh = battery.stored_kwh
    for slot, cars_w in enumerate(draft.cars_w()):
        even_w = -(draft.connection.base_w[slot] + draft.loads_w(slot) + cars_w)
        stored_kwh = steer(draft, battery, slot, wanted_w[slot] if wanted_w else even_w, stored_kwh, cars_w)
