"""Reads the command form into the same order that the API takes."""

from typing import Any

from pydantic import ValidationError

from clscore.messages.commands import Light, Party, Target, Weekday
from clscore.validation import explain
from emt_backend.commands.orders.base import Order
from emt_backend.commands.orders.kinds import ORDER_KINDS
from steuerbox_web.forms import WHOLE_FORM, Form
from steuerbox_web.i18n import _

KINDS = (
    "grid-state",
    "wiper",
    "direct",
    "programme",
    "schedule",
    "emergency",
    "reserve",
    "soft-start",
    "communication-loss",
)
WINDOWS = range(1, 4)
_HIGHEST_KW = 1000
_FIXED_LEVELS: dict[str, dict[str, Any]] = {
    "minimum": {"minimum": True},
    "none": {"limit_w": None},
    "closed": {"closed": True},
    "open": {"closed": False},
}
_LEVELS = {Target.CONSUMPTION: ["power", "minimum", "none"], Target.FEED_IN: ["power", "percent", "none"]}
_DURATIONS = {"soft-start": "duration_s", "communication-loss": "after_s"}


def read_order(form: Form) -> Order | None:
    """The page hides the fields that a kind does not take, and they are not read."""
    if (kind := form.choice("kind", KINDS)) is None:
        return None
    fields = _audience(form) | (_light(form) if kind == "grid-state" else _function(form, kind))
    fields["start"] = form.moment("start", required=kind == "schedule")
    fields["until"] = form.moment("until", required=kind == "wiper")
    if "party" in form.values and ORDER_KINDS[kind].is_open_to_market:
        fields["party"] = form.choice("party", list(Party))
    if kind in ("grid-state", "wiper", "direct"):
        fields["preventive"] = form.flag("preventive")
    if form.errors:
        return None
    try:
        return ORDER_KINDS[kind].model_validate(fields | {"kind": kind})
    except ValidationError as error:
        if error.errors()[0]["loc"][:1] in (("boxes",), ("group",)):
            form.reject("boxes" if "boxes" in fields else "to", _("Enter the id of a box."))
        else:
            form.reject(WHOLE_FORM, "; ".join(explain(error)))
        return None


def _audience(form: Form) -> dict[str, Any]:
    scope, _colon, name = form.values.get("to", "").partition(":")
    if scope == "boxes":
        return {"boxes": (form.text("boxes", longest=5000) or "").replace(",", " ").replace(";", " ").split()}
    if scope != "group" or not name:
        form.reject("to", _("Choose one of the options."))
    return {"group": name}


def _watts(form: Form, name: str, *, required: bool = True) -> float | None:
    kilowatts = form.number(name, 0, _HIGHEST_KW, required=required)
    return None if kilowatts is None else round(kilowatts * 1000, 3)


def _light(form: Form) -> dict[str, Any]:
    state = form.choice("state", list(Light))
    limit_w = _watts(form, "limit_kw", required=False) if state == Light.YELLOW else None
    return {"state": state, "limit_w": limit_w}


def _function(form: Form, kind: str) -> dict[str, Any]:
    if (target := form.choice("target", list(Target))) is None:
        return {}
    fields: dict[str, Any] = {"target": target}
    if kind == "schedule":
        return fields | {"levels": _quarter_hours(form)}
    level = _level(form, Target(target))
    if kind == "programme":
        return fields | {"windows": [window | level for window in _windows(form)]}
    if kind in _DURATIONS:
        fields[_DURATIONS[kind]] = 60 * (form.number("minutes", 1, 10080) or 0)
    return fields | level


def _level(form: Form, target: Target) -> dict[str, Any]:
    chosen = form.values.get("level", "")
    if chosen not in _LEVELS.get(target, ["closed", "open"]):
        form.reject("level", _("This does not suit what is controlled."))
        return {}
    if chosen == "power":
        return {"limit_w": _watts(form, "power_kw")}
    return {"percent": form.number("percent", 0, 100)} if chosen == "percent" else _FIXED_LEVELS[chosen]


def _windows(form: Form) -> list[dict[str, Any]]:
    if not (days := [day for day in Weekday if form.flag(day)]):
        form.reject(Weekday.MON, _("Choose at least one day."))
    used = [n for n in WINDOWS if n == 1 or form.values.get(f"from{n}") or form.values.get(f"to{n}")]
    return [
        {"days": days, "start": form.clock_time(f"from{n}"), "end": form.clock_time(f"to{n}")} for n in used
    ]


def _quarter_hours(form: Form) -> list[dict[str, Any]]:
    levels = []
    for typed in (form.text("levels", longest=8000) or "").replace(";", " ").split():
        one = Form({"levels": typed})
        levels.append({"limit_w": None if typed in ("-", "–") else _watts(one, "levels")})
        if one.errors:
            form.reject("levels", f"{typed[:20]}: {one.errors['levels']}")
    return levels
