"""Wallboxes that speak OCPP 1.6J."""

import logging
from pathlib import Path

from steuerbox.config.questions import Question
from steuerbox.devices.descriptor import Descriptor, DeviceType, DriverContext
from steuerbox.devices.drivers import (
    ChargerDriver,
)
from steuerbox.devices.ocpp.config import OCPP_PORT, OcppChargerSettings, check_stations
from steuerbox.devices.questions import (
    charger_questions,
)
from steuerbox_web.i18n import N_, _

log = logging.getLogger(__name__)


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
