"""Keeps the OCPP stations' transactions across a restart. `box.feature(Hooks)` gives their hooks."""

import logging
from typing import TYPE_CHECKING

from steuerbox.runtime.box import Box
from steuerbox.store.database import StoreError
from steuerbox.store.json_store import JsonStore

if TYPE_CHECKING:
    from steuerbox.devices.ocpp.station import Hooks

log = logging.getLogger(__name__)


def attach(box: Box) -> "Hooks | None":
    if not any(charger.driver == "ocpp" for charger in box.config.chargers.values()):
        return None
    from steuerbox.devices.ocpp.connector import StoredTransaction

    central, shelf = box.devices.ocpp, JsonStore(box.database, "ocpp", StoredTransaction)
    for name, memory in shelf.load().items():
        if name in central.chargers:
            central.chargers[name].memory = memory

    def remember(name: str, memory: StoredTransaction) -> None:
        try:
            shelf.put(name, memory)
        except StoreError as error:
            log.error("charging goes on, but the transaction at %s is not stored: %s", name, error)

    central.hooks.remember = remember
    return central.hooks
