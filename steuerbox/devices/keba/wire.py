"""What a KEBA can send, checked once and in the station's own units."""

import json
import re
from enum import Enum, auto
from typing import Annotated, ClassVar

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from clscore.validation import explain

MAX_DATAGRAM_BYTES = 1024
"""The guide promises 512; newer firmware has added fields since."""

_Milliamps = Annotated[int, Field(ge=0, le=200_000)]
_Count = Annotated[int, Field(ge=0, lt=2**32)]
_Text = Annotated[str, StringConstraints(strip_whitespace=True, pattern=r"^[ -~]{1,64}$")]
_Plug = Annotated[int, Field(ge=0, le=7)]
_Flag = Annotated[int, Field(ge=0, le=1)]
_COMMA_BEFORE_END = re.compile(r",\s*}$")


class BadDatagram(ValueError):
    pass


class Signal(Enum):
    RECEIVED = auto()
    """Says nothing about whether the command was valid or applied."""
    REFUSED = auto()
    STARTED = auto()


class _Fields(BaseModel):
    model_config = ConfigDict(frozen=True, strict=True, alias_generator=lambda name: name.replace("_", " "))


class Report(_Fields):
    request: ClassVar[str]
    serial: _Text
    sec: _Count | None = None
    """Seconds since boot."""


class Identity(Report):
    request = "report 1"
    product: _Text

    @property
    def has_meter(self) -> bool:
        return self.product != "KC-P30-EC220112-000-DE"


class Status(Report):
    request = "report 2"
    state: _Count
    error1: int = 0
    error2: int = 0
    plug: _Plug
    enable_sys: _Flag
    enable_user: _Flag
    max_curr: _Milliamps
    """What the car is offered; 0 without a car."""
    curr_hw: _Milliamps = 0
    curr_user: _Milliamps
    curr_fs: _Milliamps
    tmo_fs: _Count

    @property
    def failsafe(self) -> tuple[int, int]:
        return self.tmo_fs, self.curr_fs

    @property
    def in_failsafe(self) -> bool:
        return bool(self.tmo_fs and not self.enable_sys and self.max_curr) and self.max_curr in (
            self.curr_fs,
            min(self.curr_fs, self.curr_hw),
        )

    @property
    def accepted_ma(self) -> int:
        if self.in_failsafe:
            return self.max_curr
        limit_ma = min(self.curr_user * self.enable_user, self.curr_hw or self.curr_user)
        # A lower limit counts only once it has reached the car, which can take seconds.
        return max(limit_ma, self.max_curr)


class Meter(Report):
    request = "report 3"
    i1: _Milliamps
    i2: _Milliamps
    i3: _Milliamps
    power_mw: int = Field(alias="p", ge=0, le=100_000_000)
    total_deciwatt_hours: _Count | None = Field(None, alias="e total")


class Push(_Fields):
    """An unasked notice of one changed value. It has no serial number, and may be lost."""

    plug: _Plug | None = None
    state: _Count | None = None
    enable_sys: _Flag | None = None
    max_curr: _Milliamps | None = None


_REPORTS: dict[str, type[Report]] = {"1": Identity, "2": Status, "3": Meter}


def decode(datagram: bytes) -> Signal | Report | Push:
    if len(datagram) > MAX_DATAGRAM_BYTES:
        raise BadDatagram(f"it is longer than {MAX_DATAGRAM_BYTES} bytes")
    text = datagram.decode("latin-1").strip(" \t\r\n\0")
    for prefix, signal in (
        ("TCH-OK", Signal.RECEIVED),
        ("TCH-ERR", Signal.REFUSED),
        ("started", Signal.STARTED),
    ):
        if text.startswith(prefix):
            return signal
    try:
        parsed = json.loads(_COMMA_BEFORE_END.sub("}", text))
    except (ValueError, RecursionError):
        raise BadDatagram("it is neither JSON nor an acknowledgement") from None
    if not isinstance(parsed, dict):
        raise BadDatagram("it is not a JSON object")
    # Editions of the firmware differ in the case of keys, and some end them with a blank.
    fields = {key.strip().lower(): value for key, value in parsed.items()}
    model = _REPORTS.get(str(fields["id"])) if "id" in fields else Push
    if model is None:
        raise BadDatagram("it is a report that was not asked for")
    if model is Push and len(fields) != 1:
        raise BadDatagram("it is a report without an ID")
    try:
        return model.model_validate(fields)
    except ValidationError as error:
        raise BadDatagram(explain(error)[0]) from None
