"""One version of a tariff, to and from its form."""

import re
from collections.abc import Iterable
from datetime import datetime, time
from decimal import Decimal
from itertools import combinations, groupby
from typing import Any

from clscore.market.tariff import DAYS, MOST_WINDOWS, Terms, Window
from clscore.times import quarter_start
from steuerbox_web.forms import Form
from steuerbox_web.i18n import _

WINDOW_KINDS = ("energy_windows", "grid_fee_windows")

_MOST_CT = 1000
_MONTHS = re.compile(r"(1[0-2]|0?[1-9])(?:[-–](1[0-2]|0?[1-9]))?", re.ASCII)


def form_of(terms: Terms | None) -> Form:
    """A blank form, or one to change `terms` from a new date on."""
    if terms is None:
        return Form({"energy": "spot", "vat_percent": 19, "feed_in_at_negative_prices": True} | _blank_rows())
    values = _blank_rows() | terms.model_dump(exclude={"valid_from", *WINDOW_KINDS})
    for kind in WINDOW_KINDS:
        for index, window in enumerate(getattr(terms, kind)):
            row = window.model_dump(exclude={"days"}) | {day: day in window.days for day in DAYS}
            row["months"] = month_ranges(window.months)
            values |= {f"{kind}-{index}-{key}": value for key, value in row.items()}
    return Form(values)


def _blank_rows() -> dict[str, Any]:
    return {
        f"{kind}-{row}-{day}": True for kind in WINDOW_KINDS for row in range(MOST_WINDOWS) for day in DAYS
    }


def month_ranges(months: Iterable[int]) -> str:
    """Like "1–3, 10–12"; empty for the whole year."""
    runs = [[m for _, m in run] for _, run in groupby(enumerate(sorted(set(months))), lambda n: n[1] - n[0])]
    text = ", ".join(f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
    return "" if text == "1–12" else text


def read_start(form: Form) -> datetime | None:
    moment = form.moment("valid_from", required=False)
    if moment is not None and moment != quarter_start(moment):
        form.reject("valid_from", _("Choose a full quarter-hour."))
    return moment


def read_terms(form: Form, default_start: datetime) -> Terms | None:
    is_fixed = form.choice("energy", ("spot", "fixed")) == "fixed"
    fields = {
        "valid_from": read_start(form) or default_start,
        "name": form.text("name", longest=60),
        "energy": form.values.get("energy"),
        "energy_ct_per_kwh": _exact(form, "energy_ct_per_kwh", required=True) if is_fixed else None,
        "energy_windows": _read_windows(form, "energy_windows") if is_fixed else (),
        "surcharge_ct_per_kwh": _exact(form, "surcharge_ct_per_kwh"),
        "grid_fee_ct_per_kwh": _exact(form, "grid_fee_ct_per_kwh"),
        "grid_fee_windows": _read_windows(form, "grid_fee_windows"),
        "vat_percent": _exact(form, "vat_percent", 0, 100, places=2, required=True),
        "base_eur_per_month": _exact(form, "base_eur_per_month", -10_000, 10_000, places=4),
        "feed_in_ct_per_kwh": _exact(form, "feed_in_ct_per_kwh"),
        "feed_in_at_negative_prices": form.flag("feed_in_at_negative_prices"),
    }
    return None if form.errors else Terms.model_validate(fields)


def _exact(
    form: Form, name: str, low: int = -_MOST_CT, high: int = _MOST_CT, places: int = 6, required: bool = False
) -> Decimal:
    number = form.number(name, low, high, required=required) or 0.0
    if round(number, places) != number:
        form.reject(name, _("Use at most %(count)s decimal places.", count=places))
    return Decimal(f"{number:.{places}f}".rstrip("0").rstrip("."))


def _read_windows(form: Form, kind: str) -> list[Window]:
    windows: dict[str, Window] = {}
    for row in (f"{kind}-{index}-" for index in range(MOST_WINDOWS)):
        if not any(form.values.get(row + key, "").strip() for key in ("name", "start", "end", "ct_per_kwh")):
            continue
        fields = {
            "name": form.text(row + "name", longest=60),
            "start": _quarter(form, row + "start"),
            "end": _quarter(form, row + "end"),
            "ct_per_kwh": _exact(form, row + "ct_per_kwh", required=True),
            "days": [day for day in DAYS if form.flag(row + day)],
            "months": _months(form, row + "months"),
        }
        if not fields["days"]:
            form.reject(row + "name", _("Tick at least one day."))
        if not any(name.startswith(row) for name in form.errors):
            windows[row] = Window.model_validate(fields)
    for one, other in combinations(windows, 2):
        if windows[one].overlaps(windows[other]):
            form.reject(other + "start", _("This overlaps %(name)s.", name=windows[one].name))
    return list(windows.values())


def _quarter(form: Form, name: str) -> time | None:
    clock = time(0) if form.values.get(name, "").strip() == "24:00" else form.clock_time(name)
    if clock is not None and clock.minute % 15:
        form.reject(name, _("Choose a full quarter-hour."))
    return clock


def _months(form: Form, name: str) -> list[int]:
    months: set[int] = set()
    for part in "".join((form.text(name, required=False) or "1-12").split()).split(","):
        if found := _MONTHS.fullmatch(part):
            first, last = int(found[1]), int(found[2] or found[1])
            months.update((first - 1 + step) % 12 + 1 for step in range((last - first) % 12 + 1))
        else:
            form.reject(name, _("Enter months such as 1-3, 10-12."))
    return sorted(months)
