"""Relay boards, and the outputs and inputs on them. One driver serves the whole [relays] section."""

from collections.abc import Mapping
from pathlib import Path

from steuerbox.config.codings import CONSUMPTION_CODINGS, FEED_IN_CODINGS, Coding
from steuerbox.config.questions import Question
from steuerbox.config.relays import (
    FeedInInputSettings,
    FeedInOutputSettings,
    GpioBoardSettings,
    GridInputSettings,
    GridOutputSettings,
    LoadSettings,
    ModbusBoardSettings,
)
from steuerbox.devices.descriptor import Descriptor, DeviceType
from steuerbox.devices.questions import (
    load_questions,
    modbus_questions,
    same,
)
from steuerbox_web.i18n import N_, _


def _board() -> list[Question]:
    return [
        Question(
            "relays",
            _("Relays"),
            "lines",
            hint=_("Each name with its line or coil: S1=17, S2=27"),
            required=False,
        ),
        Question(
            "inputs", _("Inputs"), "lines", hint=_("Each name with its line or address: E1=5"), required=False
        ),
    ]


def _gpio(maps_dir: Path) -> list[Question]:
    return [
        Question("chip", _("GPIO chip"), value="/dev/gpiochip0"),
        *_board(),
        Question("active_low", _("A relay pulls in when its line is low"), "flag"),
    ]


def _contacts(usual: str, codings: Mapping[str, Coding]) -> list[Question]:
    return [
        Question(
            "contacts", _("Contacts"), "names", hint=_("Their names on the relay board, in order: S1, S2")
        ),
        Question("coding", _("Coding"), "choice", usual, options=same(list(codings))),
    ]


def _consumption(maps_dir: Path) -> list[Question]:
    return _contacts("fixed", CONSUMPTION_CODINGS)


def _feed_in(maps_dir: Path) -> list[Question]:
    return _contacts("fixed", FEED_IN_CODINGS)


def _load(maps_dir: Path) -> list[Question]:
    return [*_contacts("sg-ready", CONSUMPTION_CODINGS), *load_questions(("heat-pump", "cooling", "other"))]


RELAYS = Descriptor(
    (
        DeviceType("gpio", N_("Relay board: GPIO"), "board", GpioBoardSettings, _gpio, usual_name="board"),
        DeviceType(
            "modbus-board",
            N_("Relay board: Modbus"),
            "board",
            ModbusBoardSettings,
            lambda maps_dir: [*modbus_questions(), *_board()],
            usual_name="board",
        ),
        DeviceType(
            "relay-load",
            N_("On relays: heat pump or other load"),
            "output",
            LoadSettings,
            _load,
            usual_name="heat-pump",
        ),
        DeviceType(
            "grid-output",
            N_("On relays: signal to limit consumption"),
            "output",
            GridOutputSettings,
            _consumption,
            usual_name="grid",
        ),
        DeviceType(
            "feed-in-output",
            N_("On relays: signal to limit feed-in"),
            "output",
            FeedInOutputSettings,
            _feed_in,
            usual_name="feed-in",
        ),
        DeviceType(
            "grid-input",
            N_("On inputs: another box limits consumption"),
            "input",
            GridInputSettings,
            _consumption,
            usual_name="grid",
        ),
        DeviceType(
            "feed-in-input",
            N_("On inputs: another box limits feed-in"),
            "input",
            FeedInInputSettings,
            _feed_in,
            usual_name="feed-in",
        ),
    )
)
