"""The wizard's questions that several drivers ask."""

from collections.abc import Sequence
from typing import get_args

from steuerbox.config.devices import ChargerSettings
from steuerbox.config.questions import Question
from steuerbox_web.i18n import _


def same(values: Sequence[object]) -> dict[object, str]:
    return {value: str(value) for value in values}


def phases_question() -> Question:
    return Question("phases", _("Phases wired"), "choice", 3, options=same((1, 2, 3)))


def watts_question(key: str, label: str, hint: str | None = None) -> Question:
    return Question(key, label, "number", None, hint, "W", bounds=(1, 1e6))


def charger_questions() -> list[Question]:
    rotations = same(get_args(ChargerSettings.model_fields["rotation"].annotation))
    return [
        Question(
            "max_a",
            _("Highest current"),
            "number",
            16,
            _("What the wallbox's own circuit may carry."),
            "A",
            bounds=(6, 80),
        ),
        phases_question(),
        Question("rotation", _("Order of the phases"), "choice", "L1L2L3", options=rotations, advanced=True),
        Question(
            "failsafe_a",
            _("Current if the box fails"),
            "number",
            6,
            _("0, or 6 and more."),
            "A",
            bounds=(0, 80),
            advanced=True,
        ),
        Question("phase_switching", _("It can switch between one and three phases"), "flag", advanced=True),
    ]


def serial_question() -> Question:
    return Question(
        "serial",
        _("Serial number"),
        hint=_("If given, a station with another one is refused."),
        required=False,
        advanced=True,
    )


def place_question() -> Question:
    return Question(
        "place", _("Address or serial port"), "place", hint=_("Such as 192.168.1.20 or /dev/ttyUSB0.")
    )


def modbus_questions() -> list[Question]:
    factory = _("Leave it empty for the factory's setting.")
    formats = {"": _("The factory's"), **same(("8N1", "8N2", "8E1", "8O1"))}
    return [
        place_question(),
        Question(
            "unit",
            _("Modbus unit id"),
            "whole",
            None,
            factory,
            required=False,
            bounds=(0, 255),
            advanced=True,
        ),
        Question(
            "framing",
            _("Frames in the network"),
            "choice",
            "tcp",
            options={"tcp": "Modbus TCP", "rtu": "Modbus RTU"},
            advanced=True,
        ),
        Question(
            "baud",
            _("Baud rate"),
            "whole",
            None,
            factory,
            required=False,
            bounds=(300, 921_600),
            advanced=True,
        ),
        Question("serial_format", _("Serial format"), "choice", "", options=formats, advanced=True),
    ]


def reversed_question() -> Question:
    return Question(
        "reversed",
        _("It shows import as negative"),
        "flag",
        hint=_("Switch on a known load and test: the power must rise."),
    )


def load_questions(kinds: Sequence[str]) -> list[Question]:
    words = {
        "heat-pump": _("Heat pump"),
        "cooling": _("Cooling"),
        "charger": _("Wallbox"),
        "battery": _("Battery"),
        "other": _("Other"),
    }
    return [
        Question(
            "kind", _("Kind of device"), "choice", "heat-pump", options={each: words[each] for each in kinds}
        ),
        watts_question("rated_w", _("Rated power"), _("Electrical, with any backup heater.")),
        phases_question(),
    ]
