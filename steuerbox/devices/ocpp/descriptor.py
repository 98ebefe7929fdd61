"""Wallboxes that speak OCPP 1.6J, and the place where the box waits for them."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from clscore.address import Address
from clscore.config import Settings
from steuerbox.config.devices import ChargerSettings
from steuerbox.config.questions import Question
from steuerbox.devices.descriptor import Descriptor, DeviceType, DriverContext
from steuerbox.devices.drivers import (
    ChargerDriver,
)
from steuerbox.devices.questions import (
    charger_questions,
)
from steuerbox_web.i18n import N_, _

OCPP_PORT = 8887


log = logging.getLogger(__name__)


class OcppServerSettings(Settings):
    listen: Annotated[Address, BeforeValidator(lambda text: Address.parse(text, OCPP_PORT))] = Address(
        "127.0.0.1", OCPP_PORT
    )
    """The box's own address in the wallboxes' network. Stations connect to ws://ADDRESS/STATION_ID."""


class OcppChargerSettings(ChargerSettings):
    driver: Literal["ocpp"]
    station_id: str = Field(pattern=r"^[A-Za-z0-9*_=+|@.-]{1,48}$")
    """The station's identity: the last part of the URL to which it connects."""
    password: str | None = Field(None, min_length=8, max_length=200, repr=False)
    """What the station sends with HTTP Basic authentication; often called its authorisation key."""
    without_password: bool = False
    """For a station that cannot send one. Anything in the network can then pose as that station."""
    connector: int = Field(1, ge=1, le=8)
    """A station with two sockets is two chargers with the same `station_id` and password."""
    failsafe_s: int = Field(120, ge=10, le=600)
    """How long a limit lasts unless the box renews it. After that the station falls to `failsafe_a`."""
    profile_kind: Literal["absolute", "relative"] = "absolute"
    """Set "relative" for a station that ignores absolute profiles. It then has no failsafe."""
    remote_start: bool = True
    """The box starts the transaction when it offers current. False: the driver must show a card."""

    @model_validator(mode="after")
    def _password_is_settled(self) -> Self:
        if (self.password is None) != self.without_password:
            raise ValueError("give either a password or, if the station has none, without_password = true")
        return self


def check_stations(chargers: Mapping[str, ChargerSettings]) -> None:
    """Raises ValueError where chargers that share a station disagree."""
    seen: dict[str, OcppChargerSettings] = {}
    for name, charger in chargers.items():
        if not isinstance(charger, OcppChargerSettings):
            continue
        for first, other in seen.items():
            if (other.station_id, other.connector) == (charger.station_id, charger.connector):
                raise ValueError(f"chargers.{name}: has the station_id and connector of {first}; change one")
            if other.station_id == charger.station_id and other.password != charger.password:
                raise ValueError(
                    f"chargers.{name}.password: must be that of {first}, which shares its station"
                )
        seen[name] = charger


def _make(name: str, settings: OcppChargerSettings, context: DriverContext) -> ChargerDriver:
    from steuerbox.devices.ocpp.central import CentralSystem
    from steuerbox.devices.ocpp.connector import StoredTransaction
    from steuerbox.devices.ocpp.station import Hooks
    from steuerbox.store.database import StoreError
    from steuerbox.store.json_store import JsonStore

    transactions = JsonStore(context.database, "ocpp", StoredTransaction)

    def remember(charger: str, transaction: StoredTransaction) -> None:
        try:
            transactions.put(charger, transaction)
        except StoreError as error:
            log.error("charging goes on, but the transaction at %s is not stored: %s", charger, error)

    hooks = Hooks(lambda charger, tag: context.admits_card(tag), context.on_signed, remember)
    central = context.shared("ocpp", lambda: CentralSystem(context.config.ocpp, hooks, context.on_change))
    return central.charger(name, settings, transactions.load().get(name))


def _questions(maps_dir: Path) -> list[Question]:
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
        *charger_questions(),
    ]


_CHARGER = DeviceType(
    "ocpp",
    N_("Wallbox: OCPP 1.6"),
    "charger",
    OcppChargerSettings,
    _questions,
    _make,
    usual_name="wallbox",
    listener=("ocpp", OCPP_PORT),
)
OCPP = Descriptor((_CHARGER,), check_chargers=check_stations)
