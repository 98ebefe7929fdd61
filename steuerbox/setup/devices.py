"""Adding, finding, changing, testing and removing a device."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, NamedTuple

from clscore.errors import InputError
from steuerbox.config.questions import Question
from steuerbox.devices.catalogue import DEVICE_TYPES, type_of
from steuerbox.devices.descriptor import DeviceType
from steuerbox.devices.findings import FoundDevice
from steuerbox.devices.search import probe
from steuerbox.doctor.running import device_states
from steuerbox.runtime.box import Box
from steuerbox.setup.draft import Draft
from steuerbox.setup.layout import Table
from steuerbox.setup.questions import AnswerError, Fact, Values, WizardStep
from steuerbox_web import formats
from steuerbox_web.i18n import N_, _

KINDS = {each.name: each for each in DEVICE_TYPES if each.questions}
_WAY_IN = ("driver", "model", "address", "serial_port", "unit", "framing", "baud", "serial_format")


class Outcome(NamedTuple):
    is_ok: bool
    text: str
    facts: Sequence[Fact] = ()


@dataclass(frozen=True)
class Device:
    kind_name: str
    name: str = ""
    """Empty for a new one, and for the meter."""

    @property
    def kind(self) -> DeviceType[Any]:
        return KINDS[self.kind_name]

    @property
    def is_new(self) -> bool:
        return not self.name and bool(self.kind.usual_name)

    def place(self, name: str | None = None) -> tuple[str, ...]:
        return (*self.kind.section, name or self.name) if self.kind.usual_name else self.kind.section

    def table(self, draft: Draft) -> Table:
        """Empty unless the draft has this device."""
        table = {} if self.is_new else draft.get(*self.place()) or {}
        return dict(table) if self.kind.fixed.items() <= table.items() else {}

    def where(self, draft: Draft) -> str:
        table = self.table(draft)
        keys = ("model", "address", "serial_port", "station_id", "chip")
        return ", ".join([*(table[key] for key in keys if key in table), *table.get("contacts", ())])

    def step(self, found: Table | None = None) -> WizardStep:
        """`found` is what a search has learnt about a new device."""
        return WizardStep(
            "device", self.kind.title, "", lambda draft: self._questions(draft, found), self._accept
        )

    def _questions(self, draft: Draft, found: Table | None) -> list[Question]:
        kind, held = self.kind, found or self.table(draft)
        held = held | {"place": held.get("address") or held.get("serial_port")}
        asked = kind.questions(draft.checked().maps_dir) if kind.questions else []
        questions = [replace(each, value=held.get(each.key, each.value)) for each in asked]
        if "password" in held:
            keep = _("Leave it empty to keep it.")
            questions = [replace(each, hint=keep) if each.kind == "secret" else each for each in questions]
        if self.is_new:
            taken = {each.name for each in devices_in(draft)}
            names = (kind.usual_name + (f"-{number}" if number > 1 else "") for number in count(1))
            free = next(name for name in names if name not in taken)
            questions.insert(
                0, Question("name", _("Name"), "name", free, _("The customer sees it, such as garage."))
            )
        if kind.listener:
            section, port = kind.listener
            listen = draft.get(section, "listen") or f"0.0.0.0:{port}"
            questions.append(
                Question(
                    "listen", _("Where the box waits for these devices"), "address", listen, advanced=True
                )
            )
        return questions

    async def _accept(self, draft: Draft, values: Values) -> None:
        """Keys that the form does not ask about stay."""
        given = dict(values)
        name = given.pop("name", None)
        if name and draft.get(*self.place(name)) is not None:
            raise AnswerError("name", _("Another device has this name."))
        if self.kind.listener:
            draft.put(self.kind.listener[0], "listen", value=given.pop("listen"))
        if place := given.pop("place", None):
            given |= {
                "address": None,
                "serial_port": None,
                "serial_port" if place[0] == "/" else "address": place,
            }
        if not given.get("password") and not given.get("without_password"):
            given.pop("password", None)
        table = self.table(draft) | self.kind.fixed | given
        # Each flag is false unless given, and an empty choice is the factory's.
        kept = {
            key: value
            for key, value in table.items()
            if not (key in given and (value is None or value is False or value == ""))
        }
        draft.put(*self.place(name), value=kept)

    def remove(self, draft: Draft) -> None:
        """Raises InputError if another device needs it."""
        before = draft.answers.model_copy(deep=True)
        draft.put(*self.place(), value=None)
        if self.kind.section == ("chargers",):
            draft.put("metrology", "chargers", self.name, value=None)
        try:
            draft.checked()
        except InputError:
            draft.answers = before
            raise

    async def test(self, draft: Draft, box: Box | None) -> Outcome | None:
        """Only reads. None if it cannot be tested before the box runs with it."""
        table = self.table(draft)
        if box is not None and (outcome := self._as_the_box_sees_it(draft, box)):
            return outcome
        # Devices that answer to the box's own socket cannot be asked while it drives one of them.
        is_held = box is not None and any(type_of(each) is self.kind for each in box.config.chargers.values())
        if not self.kind.is_probed or (self.kind.listener and is_held):
            return None
        line = {key: table.get(key) for key in ("unit", "baud", "serial_format")}
        result = await probe(
            table.get("address") or table["serial_port"], maps_dir=draft.checked().maps_dir, **line
        )
        for each in result.findings:
            if each.kind == self.kind.role and (differing := _differences(table, each)) is not None:
                if differing:
                    return Outcome(False, _("It answers, but only with %(settings)s.", settings=differing))
                text = each.reading.problem or _("%(product)s answers.", product=each.product)
                return Outcome(
                    each.reading.problem is None, text, readings(each, table.get("reversed", False))
                )
        if result.findings:
            return Outcome(
                False, _("Another device answers there: %(product)s.", product=result.findings[0].product)
            )
        return nothing_found(result.causes)

    def _as_the_box_sees_it(self, draft: Draft, box: Box) -> Outcome | None:
        """Many devices take only one connection, so one that the box drives is not asked a second time."""
        old: Table = draft.old_table
        for key in self.place():
            old = old.get(key, {})
        new = self.table(draft)
        if not old or any(old.get(key, _usual(key)) != new.get(key, _usual(key)) for key in _WAY_IN):
            return None
        prefix = {"chargers": "", "inverters": "inverter ", "batteries": "battery ", "meter": "meter"}
        if (
            state := device_states(box.status()).get(prefix.get(self.kind.section[0], "load ") + self.name)
        ) is None:
            return None
        is_online, problem = state
        if is_online and not problem:
            return Outcome(True, _("The box is in touch with it."))
        return nothing_found([problem or "silent"])


def _usual(key: str) -> str | None:
    return "tcp" if key == "framing" else None


def _differences(table: Table, found: FoundDevice) -> str | None:
    """None for another make. The probe tries more than the driver will, so what it needed must be set."""
    if any(found.settings.get(key) != table.get(key) for key in ("driver", "model")):
        return None
    wanted = {"framing": found.settings.get("framing", "tcp")} if "framing" in table else {}
    if "serial" in table:
        wanted["serial"] = found.serial or table["serial"]
    if table["driver"] == "sunspec" and found.settings["unit"] != table.get("unit", 1):
        wanted["unit"] = found.settings["unit"]
    return ", ".join(f"{key} = {value}" for key, value in wanted.items() if table.get(key) != value)


def nothing_found(causes: list[str]) -> Outcome:
    text = _("No answer. Check its power, cable and address, and that its interface is switched on.")
    return Outcome(False, text, [Fact(_("Cause"), cause) for cause in causes])


def readings(found: FoundDevice, is_reversed: bool = False) -> list[Fact]:
    values = found.values
    facts = [Fact(_("Serial number"), found.serial)] if found.serial else []
    if "plugged" in values:
        facts.append(Fact(_("Car"), _("Plugged in") if values["plugged"] else _("Not plugged in")))
    if (power_w := values.get("power_w", values.get("produced_w"))) is not None:
        facts.append(Fact(_("Power"), formats.power(-power_w if is_reversed else power_w)))
    if "soc_percent" in values:
        facts.append(Fact(_("State of charge"), f"{values['soc_percent']:.0f} %"))
    return facts


def devices_in(draft: Draft) -> list[Device]:
    every = (
        Device(kind_name, name)
        for kind_name, kind in KINDS.items()
        for name in ((draft.get(*kind.section) or ()) if kind.usual_name else [""])
    )
    return [each for each in every if each.table(draft)]


def device_for(found: FoundDevice) -> Device:
    return next(
        Device(name)
        for name, kind in KINDS.items()
        if kind.role == found.kind and kind.fixed.items() <= found.settings.items()
    )


async def _go_on(draft: Draft, values: Values) -> None:
    """Each device has a step of its own."""


def search_question() -> Question:
    return Question(
        "place",
        _("Address or serial port"),
        "place",
        hint=_("The box finds out which wallbox, meter, inverter or battery answers there."),
    )


DEVICES = WizardStep(
    "devices",
    N_("Devices"),
    N_("Add each device that the box is to control or read."),
    lambda draft: [],
    _go_on,
)
