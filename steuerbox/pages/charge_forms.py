"""Between the forms and the customer's wishes."""

from collections.abc import Collection
from datetime import UTC, date, datetime, timedelta
from typing import Any

from clscore.times import BERLIN, from_wall_clock, next_wall_clock
from steuerbox.model.charge_requests import (
    LATEST_DEPARTURE,
    WEEKDAYS,
    ChargeRequest,
    ChargeRequestError,
    DefaultRequest,
    Mode,
)
from steuerbox_web.formats import day, weekday
from steuerbox_web.forms import WHOLE_FORM, Form
from steuerbox_web.i18n import N_, _

_MOST_KM = 2000
_FIRST_SUGGESTION = {"mode": Mode.COST, "min_range_km": 50, "target_range_km": 200}
_REFUSALS = {
    "unknown-vehicle": N_("This vehicle is not in the list any more."),
    "departure-past": N_("This time has already passed."),
    "departure-far": N_("Choose a time within the next two weeks."),
    "vehicle-in-use": N_("The default charge uses this vehicle. Choose another one there first."),
    "too-many-vehicles": N_("The list is full. Remove a vehicle first."),
    "no-battery-size": N_("For a target in percent, enter this vehicle's battery size under Vehicles."),
    "no-meter": N_("Solar charging needs a grid meter."),
}


def usual_charge(last: ChargeRequest | None, default: DefaultRequest, now: datetime) -> Form:
    """Filled in so that one tap repeats the last charge, at the same time of day."""
    values = (last or default).model_dump()
    if last is None and default.mode is Mode.FAST:
        values |= _FIRST_SUGGESTION
    # The last battery level is never today's.
    values |= {"unit": "km" if values.get("target_percent") is None else "percent", "soc_percent": None}
    departure = last.departure if last else None
    if departure is None or (default.weekly and departure <= now):
        departure = default.next_departure(now)
    local = departure.astimezone(BERLIN)
    values["departure_time"] = local.time()
    if departure > next_wall_clock(local.time(), now):
        values["departure_day"] = local.date()
    return Form(values)


def default_form(default: DefaultRequest) -> Form:
    weekly = default.weekly or dict.fromkeys(WEEKDAYS[:5], default.departure_time)
    days = {f"departure_{day}": at for day, at in weekly.items()}
    return Form(default.model_dump() | days | {"weekly": bool(default.weekly)})


def weekday_names() -> dict[str, str]:
    monday = datetime(2024, 1, 1, 12, tzinfo=UTC)
    return {day: weekday(monday + timedelta(days=ahead)) for ahead, day in enumerate(WEEKDAYS)}


def departure_days(now: datetime) -> dict[str, str]:
    """The first choice names no date, so it is still right on a page that was left open overnight."""
    noon = now.astimezone(BERLIN).replace(hour=12)
    days = [noon + timedelta(days=ahead) for ahead in range(1, LATEST_DEPARTURE.days + 1)]
    return {"": _("Next 24 h")} | {str(each.date()): f"{weekday(each)} {day(each)}" for each in days}


def read_request(form: Form, vehicles: Collection[str], now: datetime) -> ChargeRequest | None:
    in_percent = form.values.get("unit") == "percent"
    values = _read_ranges(form, vehicles, in_percent)
    if in_percent:
        values["soc_percent"] = level = form.number("soc_percent", 0, 99)
        values["target_percent"] = target = form.number("target_percent", 1, 100)
        if level is not None and target is not None and target <= level:
            form.reject("target_percent", _("The target must be above the present level."))
    if values["mode"] == Mode.COST:
        values["departure"] = _read_departure(form, now)
    return None if form.errors else ChargeRequest(**values)


def read_default(form: Form, vehicles: Collection[str], old: DefaultRequest) -> DefaultRequest | None:
    if not form.flag("automatic"):
        return old.model_copy(update={"automatic": False})
    values = _read_ranges(form, vehicles)
    values |= {"departure_time": old.departure_time, "weekly": old.weekly}
    if values["mode"] == Mode.COST and form.flag("weekly"):
        times = {day: form.clock_time(f"departure_{day}", required=False) for day in WEEKDAYS}
        values["weekly"] = {day: at for day, at in times.items() if at is not None}
        if not values["weekly"]:
            form.reject("departure_mon", _("Enter a time for at least one day."))
    elif values["mode"] == Mode.COST:
        values |= {"departure_time": form.clock_time("departure_time"), "weekly": {}}
    return None if form.errors else DefaultRequest(**values)


def show_refusal(form: Form, error: ChargeRequestError) -> None:
    field = "departure_time" if error.field == "departure" else WHOLE_FORM
    form.reject(field, _(_REFUSALS[error.code]) if error.code in _REFUSALS else str(error))


def _read_ranges(form: Form, vehicles: Collection[str], in_percent: bool = False) -> dict[str, Any]:
    """Fields that the chosen mode hides are not read, so they cannot hold an error that nobody sees."""
    vehicle, mode = form.choice("vehicle", vehicles), form.choice("mode", list(Mode))
    is_cost = mode == Mode.COST
    minimum = form.number("min_range_km", 0, _MOST_KM, required=False) if mode != Mode.FAST else None
    target = None if in_percent else form.number("target_range_km", 1, _MOST_KM, required=is_cost)
    if minimum and target and minimum > target:
        form.reject("min_range_km", _("The minimum cannot be more than the target."))
    return {"vehicle": vehicle, "mode": mode, "min_range_km": minimum or 0, "target_range_km": target}


def _read_departure(form: Form, now: datetime) -> datetime | None:
    if (clock_time := form.clock_time("departure_time")) is None:
        return None
    if not form.values.get("departure_day"):
        return next_wall_clock(clock_time, now)
    chosen = form.choice("departure_day", [*departure_days(now), str(now.astimezone(BERLIN).date())])
    return from_wall_clock(datetime.combine(date.fromisoformat(chosen), clock_time)) if chosen else None
