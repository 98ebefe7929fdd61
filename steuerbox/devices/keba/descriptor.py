"""KEBA KeContact P20 and P30 on UDP."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BeforeValidator

from clscore.address import Address
from clscore.config import Settings
from steuerbox.config.devices import ChargerSettings
from steuerbox.config.questions import Question
from steuerbox.devices.descriptor import Descriptor, DeviceType, DriverContext, Place
from steuerbox.devices.drivers import (
    ChargerDriver,
)
from steuerbox.devices.findings import ProbeResult
from steuerbox.devices.questions import (
    charger_questions,
    serial_question,
)
from steuerbox_web.i18n import N_, _

log = logging.getLogger(__name__)

KEBA_PORT = 7090


class KebaUdpSettings(ChargerSettings):
    driver: Literal["keba-udp"]
    address: Annotated[Address, BeforeValidator(lambda text: Address.parse(text, KEBA_PORT))]
    """The station's IP address; the port is 7090 unless given."""
    serial: str | None = None
    """If given, a station with another serial number is refused."""


class KebaSocketSettings(Settings):
    listen: Annotated[Address, BeforeValidator(lambda text: Address.parse(text, KEBA_PORT))] = Address(
        "127.0.0.1", KEBA_PORT
    )
    """The box's own address in the wallboxes' network. All KEBA stations share this socket."""


def _make(name: str, settings: KebaUdpSettings, context: DriverContext) -> ChargerDriver:
    from steuerbox.devices.keba.driver import KebaCharger
    from steuerbox.devices.keba.pacing import StoredCommands
    from steuerbox.devices.keba.socket import KebaSocket
    from steuerbox.store.database import StoreError
    from steuerbox.store.json_store import JsonStore

    commands, key = JsonStore(context.database, "keba", StoredCommands), str(settings.address)

    def store(last: StoredCommands) -> None:
        try:
            commands.put(key, last)
        except StoreError as error:
            log.warning("the last commands to %s are not stored: %s", name, error)

    socket = context.shared("keba", lambda: KebaSocket(context.config.keba.listen))
    return KebaCharger(settings, socket, context.on_change, commands.load().get(key), store)


async def _probe(place: Place) -> ProbeResult:
    from steuerbox.devices.keba.probe import probe_keba

    return await probe_keba(Address.parse(place.text, KEBA_PORT)) if place.line.address else ProbeResult()


def _check_addresses(chargers: Mapping[str, ChargerSettings]) -> None:
    named: dict[Address, str] = {}
    for name, each in chargers.items():
        if isinstance(each, KebaUdpSettings) and (first := named.setdefault(each.address, name)) != name:
            raise ValueError(f"chargers.{name}.address: is also that of {first}; give each its own")


def _questions(maps_dir: Path) -> list[Question]:
    return [
        Question("address", _("Address"), "address", hint=_("Its DIP switch DSW1.3 must be on.")),
        *charger_questions(),
        serial_question(),
    ]


_CHARGER = DeviceType(
    "keba",
    N_("Wallbox: KEBA by UDP"),
    "charger",
    KebaUdpSettings,
    _questions,
    _make,
    usual_name="wallbox",
    is_probed=True,
    listener=("keba", KEBA_PORT),
)
KEBA = Descriptor((_CHARGER,), probe=_probe, check_chargers=_check_addresses)
