"""The kinds of device that the set-up can add, and what it asks about each."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import get_args

from clscore.messages.eebus import SHIP_PORT
from steuerbox.config.codings import CONSUMPTION_CODINGS, FEED_IN_CODINGS
from steuerbox.config.devices import ChargerSettings
from steuerbox.devices.keba.config import KEBA_PORT
from steuerbox.devices.modbus.catalogue import map_files, read_map
from steuerbox.devices.ocpp.config import OCPP_PORT
from steuerbox.setup.draft import Draft
from steuerbox.setup.questions import Question
from steuerbox_web.i18n import N_, _


@dataclass(frozen=True)
class DeviceKind:
    title: str
    """Marked with `N_`."""
    section: tuple[str, ...]
    fixed: dict[str, str]
    """The keys that tell it from other kinds in its section."""
    questions: Callable[[Draft], list[Question]]
    """Each key is one of the device's table, but for `place` and `listen`."""
    usual_name: str
    probed_as: str | None = None
    listener: tuple[str, int] | None = None
    """The section and port of the box's own socket for this kind."""


def _same(values: Sequence[object]) -> dict[object, str]:
    return {value: str(value) for value in values}


def _phases() -> Question:
    return Question("phases", _("Phases wired"), "choice", 3, options=_same((1, 2, 3)))


def _watts(key: str, label: str, hint: str | None = None) -> Question:
    return Question(key, label, "number", None, hint, "W", bounds=(1, 1e6))


def _wallbox() -> list[Question]:
    rotations = _same(get_args(ChargerSettings.model_fields["rotation"].annotation))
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
        _phases(),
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


def _serial() -> Question:
    return Question(
        "serial",
        _("Serial number"),
        hint=_("If given, a station with another one is refused."),
        required=False,
        advanced=True,
    )


def _place() -> Question:
    return Question(
        "place", _("Address or serial port"), "place", hint=_("Such as 192.168.1.20 or /dev/ttyUSB0.")
    )


def _modbus() -> list[Question]:
    factory = _("Leave it empty for the factory's setting.")
    formats = {"": _("The factory's"), **_same(("8N1", "8N2", "8E1", "8O1"))}
    return [
        _place(),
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


def _model(draft: Draft, kind: str) -> Question:
    maps = {model: read_map(path) for model, path in map_files(draft.checked().maps_dir).items()}
    options = {model: each.name for model, each in maps.items() if each.kind == kind}
    return Question("model", _("Model"), "choice", next(iter(options)), options=options)


def _reversed() -> Question:
    return Question(
        "reversed",
        _("It shows import as negative"),
        "flag",
        hint=_("Switch on a known load and test: the power must rise."),
    )


def _keba(draft: Draft) -> list[Question]:
    return [
        Question("address", _("Address"), "address", hint=_("Its DIP switch DSW1.3 must be on.")),
        *_wallbox(),
        _serial(),
    ]


def _ocpp(draft: Draft) -> list[Question]:
    hint = _(
        "In the wallbox, enter ws://BOX:%(port)s/ and this id as its backend, with the box's address for "
        "BOX.",
        port=OCPP_PORT,
    )
    return [
        Question("station_id", _("Station id"), hint=hint),
        Question(
            "password",
            _("Its authorisation key"),
            "secret",
            hint=_("At least %(count)s characters.", count=8),
            required=False,
        ),
        Question("without_password", _("It cannot send one"), "flag", advanced=True),
        Question("connector", _("Connector"), "whole", 1, bounds=(1, 8), advanced=True),
        *_wallbox(),
    ]


def _battery(draft: Draft) -> list[Question]:
    return [
        *_modbus(),
        Question("capacity_wh", _("Capacity"), "number", None, unit="Wh", bounds=(100, 1e8)),
        _watts("max_charge_w", _("Highest charging power")),
        _watts("max_discharge_w", _("Highest discharging power")),
    ]


def _load(kinds: Sequence[str]) -> list[Question]:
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
        _watts("rated_w", _("Rated power"), _("Electrical, with any backup heater.")),
        _phases(),
    ]


def _eebus(draft: Draft) -> list[Question]:
    return [
        *_load(("heat-pump", "cooling", "charger", "battery", "other")),
        Question("ski", "SKI", hint=_("Leave it empty to pair it later, on the page EEBUS."), required=False),
        Question(
            "address",
            _("Address"),
            "address",
            hint=_("Leave it empty if the device connects by itself."),
            required=False,
        ),
    ]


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


def _gpio(draft: Draft) -> list[Question]:
    return [
        Question("chip", _("GPIO chip"), value="/dev/gpiochip0"),
        *_board(),
        Question("active_low", _("A relay pulls in when its line is low"), "flag"),
    ]


def _contacts(usual: str, codings: Sequence[str]) -> list[Question]:
    return [
        Question(
            "contacts", _("Contacts"), "names", hint=_("Their names on the relay board, in order: S1, S2")
        ),
        Question("coding", _("Coding"), "choice", usual, options=_same(codings)),
    ]


_CONSUMPTION, _FEED_IN = list(CONSUMPTION_CODINGS), list(FEED_IN_CODINGS)
_CHARGERS, _METER = ("chargers",), ("meter",)
_BOARDS, _OUTPUTS, _INPUTS = (("relays", each) for each in ("boards", "outputs", "inputs"))

KINDS = {
    "keba": DeviceKind(
        N_("Wallbox: KEBA by UDP"),
        _CHARGERS,
        {"driver": "keba-udp"},
        _keba,
        "wallbox",
        "charger",
        ("keba", KEBA_PORT),
    ),
    "modbus-charger": DeviceKind(
        N_("Wallbox: Modbus"),
        _CHARGERS,
        {"driver": "modbus"},
        lambda draft: [_model(draft, "charger"), *_modbus(), *_wallbox(), _serial()],
        "wallbox",
        "charger",
    ),
    "ocpp": DeviceKind(
        N_("Wallbox: OCPP 1.6"), _CHARGERS, {"driver": "ocpp"}, _ocpp, "wallbox", listener=("ocpp", OCPP_PORT)
    ),
    "modbus-meter": DeviceKind(
        N_("Grid meter: Modbus"),
        _METER,
        {"driver": "modbus"},
        lambda draft: [_model(draft, "meter"), *_modbus(), _reversed()],
        "",
        "meter",
    ),
    "sunspec-meter": DeviceKind(
        N_("Grid meter: SunSpec"),
        _METER,
        {"driver": "sunspec"},
        lambda draft: [*_modbus(), _reversed()],
        "",
        "meter",
    ),
    "sml": DeviceKind(
        N_("Grid meter: optical reading head"),
        _METER,
        {"driver": "sml"},
        lambda draft: [_place()],
        "",
        "meter",
    ),
    "inverter": DeviceKind(
        N_("PV inverter: SunSpec"),
        ("inverters",),
        {"driver": "sunspec"},
        lambda draft: [*_modbus(), _watts("peak_w", _("Peak power of the modules"))],
        "pv",
        "inverter",
    ),
    "battery": DeviceKind(
        N_("Battery: SunSpec"), ("batteries",), {"driver": "sunspec"}, _battery, "battery", "battery"
    ),
    "eebus": DeviceKind(
        N_("Heat pump or other load: EEBUS"),
        ("eebus", "loads"),
        {},
        _eebus,
        "heat-pump",
        listener=("eebus", SHIP_PORT),
    ),
    "gpio": DeviceKind(N_("Relay board: GPIO"), _BOARDS, {"driver": "gpio"}, _gpio, "board"),
    "modbus-board": DeviceKind(
        N_("Relay board: Modbus"),
        _BOARDS,
        {"driver": "modbus"},
        lambda draft: [*_modbus(), *_board()],
        "board",
    ),
    "relay-load": DeviceKind(
        N_("On relays: heat pump or other load"),
        _OUTPUTS,
        {"role": "load"},
        lambda draft: [*_contacts("sg-ready", _CONSUMPTION), *_load(("heat-pump", "cooling", "other"))],
        "heat-pump",
    ),
    "grid-output": DeviceKind(
        N_("On relays: signal to limit consumption"),
        _OUTPUTS,
        {"role": "grid"},
        lambda draft: _contacts("fixed", _CONSUMPTION),
        "grid",
    ),
    "feed-in-output": DeviceKind(
        N_("On relays: signal to limit feed-in"),
        _OUTPUTS,
        {"role": "feed-in"},
        lambda draft: _contacts("fixed", _FEED_IN),
        "feed-in",
    ),
    "grid-input": DeviceKind(
        N_("On inputs: another box limits consumption"),
        _INPUTS,
        {"role": "grid"},
        lambda draft: _contacts("fixed", _CONSUMPTION),
        "grid",
    ),
    "feed-in-input": DeviceKind(
        N_("On inputs: another box limits feed-in"),
        _INPUTS,
        {"role": "feed-in"},
        lambda draft: _contacts("fixed", _FEED_IN),
        "feed-in",
    ),
}
