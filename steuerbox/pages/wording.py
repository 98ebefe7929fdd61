"""One sentence that says what the car is doing, why, and until when."""

from datetime import datetime

from steuerbox.model.reasons import Reason
from steuerbox.model.status import ChargerState, DeviceState
from steuerbox_web.formats import when
from steuerbox_web.i18n import N_, _

# For each reason: the sentence without an end, and with one.
_CHARGING = {
    Reason.FAST: (
        N_("Charging as fast as possible, until the car is full."),
        N_("Charging as fast as possible, until about %(time)s."),
    ),
    Reason.MINIMUM_RANGE: (
        N_("Charging your minimum range at once."),
        N_("Charging your minimum range at once, until about %(time)s."),
    ),
    Reason.PLAN_CHARGING: (
        N_("Charging as planned, at the best prices before you leave."),
        N_("Charging until %(time)s, at the best prices before you leave."),
    ),
    Reason.NO_PLAN: (
        N_("Charging at once, because no plan could be made."),
        N_("Charging at once until about %(time)s, because no plan could be made."),
    ),
    Reason.NO_PRICES: (
        N_("Charging at once, because no prices are known."),
        N_("Charging at once until about %(time)s, because no prices are known."),
    ),
    Reason.OVERDUE: (
        N_("Charging the rest at once, because your departure time has passed."),
        N_("Charging the rest until about %(time)s, because your departure time has passed."),
    ),
    Reason.GRID_LIMIT: (
        N_("Charging more slowly until the grid operator lifts its limit."),
        N_("Charging more slowly until %(time)s, because the grid operator has set a limit."),
    ),
    Reason.FUSE: (
        N_("Charging more slowly until the house connection has power to spare."),
        N_("Charging more slowly until %(time)s, to protect the house connection."),
    ),
    Reason.GRID_RELEASE: (
        N_("The grid operator's limit has ended, and power returns step by step."),
        N_("The grid operator's limit has ended, and power returns step by step until %(time)s."),
    ),
    Reason.MARKET_LIMIT: (
        N_("Charging more slowly, because your energy supplier has set a limit."),
        N_("Charging more slowly until %(time)s, because your energy supplier has set a limit."),
    ),
}
_WAITING = {
    Reason.PLAN_WAITING: (
        N_("Waiting for lower prices."),
        N_("Waiting until %(time)s, when charging is cheaper."),
    ),
    Reason.GRID_STOP: (
        N_("Paused until the grid operator allows charging again."),
        N_("Paused by the grid operator until %(time)s."),
    ),
    Reason.GRID_LIMIT: (
        N_("Paused until the grid operator's limit leaves enough power for this car."),
        N_("Paused until %(time)s, because the grid operator's limit leaves too little power."),
    ),
    Reason.FUSE: (
        N_("Paused until the house connection has power to spare."),
        N_("Paused until %(time)s, to protect the house connection."),
    ),
    Reason.MARKET_LIMIT: (
        N_("Paused, because your energy supplier has set a limit."),
        N_("Paused until %(time)s, because your energy supplier has set a limit."),
    ),
}
_STATES = {
    Reason.NO_CAR: N_("No car is plugged in."),
    Reason.NO_WISH: N_("The car is plugged in and waits for you to start a charge."),
    Reason.NO_DRIVER: N_("Waiting for a driver to show a card or to log in with a PIN."),
    Reason.TARGET_REACHED: N_("Done: the car has the range that you asked for."),
    Reason.PLANNING: N_("Looking for the cheapest times to charge …"),
    Reason.OFFLINE: N_("The wallbox does not answer. Check its power and its network cable."),
    Reason.REFUSED: N_("The wallbox does not keep to its limit, so the other devices get less."),
    Reason.PEAK: N_("Held back, so that the site stays below its agreed peak power."),
    Reason.TURN: N_("There is not enough power for all. They take turns every quarter-hour."),
    Reason.NO_METER: N_("Held to a safe current, because the grid meter does not answer."),
    Reason.DOUBTED_METER: N_("Held to a safe current, because the readings of the meters do not agree."),
    Reason.CIRCUIT: N_("Held back to protect the fuse that this wallbox shares with other devices."),
    Reason.UNBALANCE: N_("Held back, because one phase may carry only so much more than the others."),
    Reason.SOLAR: N_("Charging with your surplus solar power."),
    Reason.SOLAR_WAITING: N_("Waiting for enough surplus solar power."),
    Reason.CAR_FULL: N_("The car has stopped by itself: it is full, or has reached its own limit."),
    Reason.WAKING: N_("The car has not started. Trying to wake it …"),
    Reason.CAR_ASLEEP: N_(
        "The car does not wake up. Unless it is full, check its own timer, or unlock it once."
    ),
}
_DEVICES = {
    Reason.OFFLINE: N_("Does not answer"),
    Reason.FREE: N_("Runs by itself"),
    Reason.PLAN_CHARGING: N_("Uses cheap power, as planned"),
    Reason.PLAN_WAITING: N_("Waits for cheaper power"),
    Reason.MINIMUM_RUN: N_("Runs to keep its shortest run and longest pause"),
    Reason.RESERVE: N_("Keeps its reserve"),
    Reason.NOT_FOR_CARS: N_("Supplies the house, but not the car"),
    Reason.KEEPING_ROOM: N_("Keeps room for later"),
    Reason.MARKET_SCHEDULE: N_("Follows your energy supplier's schedule"),
    Reason.FEED_IN_LIMIT: N_("Keeps to a limit on feeding in"),
    Reason.NEGATIVE_PRICE: N_("Feeds nothing in while that costs money"),
    Reason.GRID_LIMIT: N_("Limited by the grid operator"),
    Reason.GRID_STOP: N_("Stopped by the grid operator"),
    Reason.GRID_RELEASE: N_("Returns step by step after a limit"),
    Reason.MARKET_LIMIT: N_("Limited by your energy supplier"),
    Reason.FUSE: N_("Held back to protect the house connection"),
    Reason.PEAK: N_("Held back below the agreed peak power"),
    Reason.CIRCUIT: N_("Held back to protect its circuit"),
    Reason.TURN: N_("Waits for its turn"),
}


def sentence(charger: ChargerState, now: datetime) -> str:
    reason, charge = charger.reason, charger.charge
    if reason is Reason.NO_CAR and charge is not None:
        return _("Your charge is set up and begins once you plug in the car.")
    if reason in _STATES:
        return _(_STATES[reason])
    if charger.car_is_idle and charger.allowed_a > 0:
        return _("The car takes no power: it is full, or its own timer holds it back.")
    is_waiting = reason in _WAITING and (charger.allowed_a == 0 or reason not in _CHARGING)
    endless, ending = (_WAITING if is_waiting else _CHARGING)[reason]
    until = charger.until
    if until is None and charge is not None and reason is Reason.FAST:
        until = charge.ready_at
        if charge.has_target:
            endless = N_("Charging as fast as possible, until the target is reached.")
    return _(ending, time=when(until, now)) if until else _(endless)


def device_name(device: DeviceState) -> str:
    return _("Grid meter") if device.kind == "meter" else device.name


def device_phrase(device: DeviceState, now: datetime) -> str:
    if not device.online:
        return _(_DEVICES[Reason.OFFLINE])
    if device.reason is None:
        return _("Connected")
    reason, until = device.reason, device.until
    phrase = _(_DEVICES[reason])
    if device.kind == "battery" and reason is Reason.PLAN_WAITING:
        phrase = _("Saves its charge for dearer hours")
    return f"{phrase} ({_('until %(time)s', time=when(until, now))})" if until else phrase


def badge(charger: ChargerState) -> tuple[str, str]:
    """A word for the state, and its tone."""
    if not charger.online:
        return _("Not reachable"), "danger"
    if not charger.plugged:
        return _("No car"), ""
    if charger.reason in (Reason.TARGET_REACHED, Reason.CAR_FULL):
        return _("Done"), "ok"
    if charger.reason in (Reason.REFUSED, Reason.CAR_ASLEEP):
        return _("Needs attention"), "warn"
    if charger.charge is None:
        return _("Car plugged in"), "info"
    if charger.allowed_a > 0 and not charger.car_is_idle:
        return _("Charging now"), "ok"
    return _("On hold"), "warn" if charger.reason in (Reason.GRID_STOP, Reason.GRID_LIMIT) else "info"
