"""A form keeps what was typed, and collects a message for each field that is wrong."""

import re
from collections.abc import Collection, Mapping
from datetime import UTC, datetime, time
from decimal import Decimal
from typing import Self

from fastapi import Request

from clscore.times import BERLIN, from_wall_clock, utc_now
from steuerbox_web.formats import typed_number
from steuerbox_web.i18n import _, language

WHOLE_FORM = ""
"""The field name for a message that belongs to no single field."""

_NUMBER = re.compile(r"[+-]?(\d{1,15}([.,]\d{0,15})?|[.,]\d{1,15})", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3}){0,3}((?!\1)[.,]\d{1,15})?", re.ASCII)
_CLOCK_TIME = re.compile(r"([01]?\d|2[0-3])(?:[:.]([0-5]\d)(?::00)?)?", re.ASCII)


class Form:
    """Each reader gives None for a field that is empty or wrong; check `errors` before using results."""

    def __init__(self, values: Mapping[str, object] | None = None) -> None:
        self.values = {name: _as_typed(value) for name, value in (values or {}).items()}
        self.errors: dict[str, str] = {}

    @classmethod
    async def read(cls, request: Request) -> Self:
        async with request.form() as posted:
            return cls({name: value for name, value in posted.items() if isinstance(value, str)})

    def reject(self, name: str, message: str) -> None:
        self.errors.setdefault(name, message)

    def text(self, name: str, *, longest: int = 200, required: bool = True) -> str | None:
        text = self.values.get(name, "").strip()
        if not text and required:
            self.reject(name, _("Please fill this in."))
        elif len(text) > longest:
            self.reject(name, _("Use at most %(count)s characters.", count=longest))
        elif re.search(r"[\x00-\x1f\x7f]", text):
            self.reject(name, _("Use one line of plain text."))
        return None if name in self.errors else text or None

    def flag(self, name: str) -> bool:
        return bool(self.values.get(name))

    def choice(self, name: str, options: Collection[str]) -> str | None:
        if self.values.get(name) in options:
            return self.values[name]
        self.reject(name, _("Choose one of the options."))
        return None

    def number(self, name: str, low: float, high: float, *, required: bool = True) -> float | None:
        """Takes 7,5 and 7.5 alike."""
        if (text := self.text(name, required=required)) is None:
            return None
        text = "".join(text.split()).replace("−", "-")
        if grouped := _GROUPED.fullmatch(text):
            if grouped[2] or grouped[3]:
                text = text.replace(grouped[1], "")
            elif grouped[1] != ("," if language.get() == "de" else "."):
                whole, fraction = text.replace(grouped[1], ""), typed_number(float(text.replace(",", ".")))
                self.reject(name, _("Do you mean %(one)s or %(other)s?", one=whole, other=fraction))
                return None
        if _NUMBER.fullmatch(text) and low <= (value := float(text.replace(",", "."))) <= high:
            return value
        bounds = {"low": typed_number(low), "high": typed_number(high)}
        self.reject(name, _("Enter a number from %(low)s to %(high)s.", **bounds))
        return None

    def clock_time(self, name: str, *, required: bool = True) -> time | None:
        if (text := self.text(name, required=required)) is None:
            return None
        if parts := _CLOCK_TIME.fullmatch(text):
            return time(int(parts[1]), int(parts[2] or 0))
        self.reject(name, _("Enter a time such as 07:30."))
        return None

    def moment(self, name: str, *, required: bool = True) -> datetime | None:
        """Reads a `datetime-local` field on German clocks."""
        if (text := self.text(name, required=required)) is None:
            return None
        try:
            wall = datetime.fromisoformat(text)
        except ValueError:
            wall = None
        if wall is not None and wall.tzinfo is None and 1970 < wall.year < 2199:
            # While the doubled hour of autumn runs for the second time, its first run is past.
            second = wall.replace(tzinfo=BERLIN, fold=1).astimezone(UTC)
            now = utc_now().astimezone(BERLIN)
            return second if now.fold and now.date() == wall.date() else from_wall_clock(wall)
        self.reject(name, _("Enter a date and a time."))
        return None


def _as_typed(value: object) -> str:
    match value:
        case None | False:
            return ""
        case True:
            return "on"
        case int() | float() | Decimal():
            return typed_number(value)
        case datetime():
            return f"{value.astimezone(BERLIN):%Y-%m-%dT%H:%M}"
        case time():
            return f"{value:%H:%M}"
    return str(value)
