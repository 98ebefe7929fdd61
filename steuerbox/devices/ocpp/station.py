"""Answers what one station says, for all its sockets. No I/O."""

import hmac
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

from steuerbox.devices.ocpp import wire
from steuerbox.devices.ocpp.connector import OcppCharger, StoredTransaction, fault_of
from steuerbox.devices.ocpp.metering import number, sample_of
from steuerbox.model.readings import SignedRecord

OWN_TAG = "steuerbox"
"""Names the transactions that the box starts itself."""
_IDS_COUNT_FROM = 1_700_000_000
_CLOCK_TOLERANCE_S = 5.0
_MOST_AHEAD_S = 366 * 86400.0


@dataclass(frozen=True)
class Hooks:
    """What a station asks of the rest of the box. Each is given the charger's name first."""

    authorize: Callable[[str, str], bool]
    """Whether this RFID tag may charge here."""
    signed: Callable[[str, SignedRecord], None]
    """Called before the station is answered. If it raises, the station is told so and sends again."""
    remember: Callable[[str, StoredTransaction], None]


class Station:
    def __init__(self, password: str | None, hooks: Hooks) -> None:
        self.chargers: dict[int, OcppCharger] = {}
        """By connector."""
        self.clock_ahead_s = 0.0
        """A slow clock cannot be told from samples that were sent late, so only a fast one is allowed for."""
        self._password = password
        self._hooks = hooks
        self._last_id = 0

    def admits(self, password: bytes | None) -> bool:
        if self._password is None:
            return True
        known = [self._password.encode()]
        if len(self._password) % 2 == 0 and set(self._password.lower()) <= set("0123456789abcdef"):
            # OCPP 1.6 has the key entered in hexadecimal, and sent as raw bytes.
            known.append(bytes.fromhex(self._password))
        return password is not None and any(hmac.compare_digest(each, password) for each in known)

    def set_offline(self, cause: str) -> None:
        for charger in self.chargers.values():
            charger.offline_because = cause
            charger.announce()

    def remember(self, charger: OcppCharger, **changes: Any) -> None:
        if (memory := replace(charger.memory, **changes)) != charger.memory:
            charger.memory = memory
            self._hooks.remember(charger.name, memory)

    def authorize(self, tag: str, connector: int | None = None) -> bool:
        """A card is shown before a socket is chosen; it is asked about again at the start."""
        asked = [each for number, each in self.chargers.items() if connector in (None, number)]
        if tag == OWN_TAG:
            return any(each.settings.remote_start for each in asked)
        return any(self._hooks.authorize(each.name, tag) for each in asked)

    def take_status(self, status: wire.Status) -> None:
        if status.connector_id == 0:
            for each in self.chargers.values():
                each.station_fault = fault_of(status)
        elif charger := self.chargers.get(status.connector_id):
            charger.take_status(status)
            if status.status == "Available":
                self.remember(charger, is_running=False, car_phases=None)

    def take_values(self, values: wire.MeterValues) -> None:
        if (charger := self.chargers.get(values.connector_id)) is None:
            return
        self._pass_on_signed(charger, values.meter_value, values.transaction_id)
        # One that began before the box was there. Some stations send 0 or -1 for none.
        is_other = (values.transaction_id or 0) > 0 and values.transaction_id != charger.memory.transaction
        if is_other and charger.status != "Available":
            charger.saw_start = False
            self.remember(charger, transaction=values.transaction_id, is_running=True, tag=None)
        stamps = {each.timestamp for each in values.meter_value}
        for stamp in sorted(stamps, key=lambda stamp: stamp or 0)[-10:]:
            same_time = (
                v for each in values.meter_value if each.timestamp == stamp for v in each.sampled_value
            )
            self.remember(charger, **charger.take_sample(sample_of(same_time), stamp))
            if stamp is not None:
                ahead_s = stamp - time.time()
                self.clock_ahead_s = ahead_s if _CLOCK_TOLERANCE_S < ahead_s < _MOST_AHEAD_S else 0.0

    def start(self, start: wire.Start) -> tuple[int, bool]:
        """The transaction's id, which even a refused one gets, and whether it may charge."""
        is_allowed = self.authorize(start.id_tag, start.connector_id)
        charger = self.chargers.get(start.connector_id)
        if charger is None:
            return self._new_id(), False
        known = charger.memory
        if known.transaction and known.is_running and start.timestamp and known.started_at == start.timestamp:
            return known.transaction, is_allowed  # Our first answer was lost.
        tag = start.id_tag if is_allowed and start.id_tag != OWN_TAG else None
        transaction, charger.saw_start = self._new_id(), True
        self.remember(charger, transaction=transaction, is_running=True, tag=tag, started_at=start.timestamp)
        charger.metering.count(number(start.meter_start))
        return transaction, is_allowed

    def stop(self, stop: wire.Stop) -> None:
        chargers = list(self.chargers.values())
        charger = next((each for each in chargers if each.memory.transaction == stop.transaction_id), None)
        # A stop names no socket. Signed values name their meter themselves, and must not be lost.
        self._pass_on_signed(charger or chargers[0], stop.transaction_data or (), stop.transaction_id)
        if charger:
            charger.metering.count(number(stop.meter_stop))
            charger.metering.forget_flow()
            # While the box was away, another car may have come.
            car_phases = charger.memory.car_phases if charger.saw_start else None
            self.remember(charger, is_running=False, car_phases=car_phases)

    def take_keys(self, keys: wire.MeterKeys) -> None:
        for meter in keys.data.meters:
            if charger := self.chargers.get(meter.connector_id):
                self.remember(charger, public_key=meter.public_key)

    def _new_id(self) -> int:
        """Follows the clock, so that ids stay unique even if the box's card is replaced."""
        known = (each.memory.transaction or 0 for each in self.chargers.values())
        self._last_id = (max(int(time.time()) - _IDS_COUNT_FROM, self._last_id, *known) + 1) % 2**31 or 1
        return self._last_id

    def _pass_on_signed(
        self, charger: OcppCharger, values: Iterable[wire.MeterValue], transaction: int | None
    ) -> None:
        for value in (value for each in values for value in each.sampled_value if value.is_signed):
            if all(value.value != known.data for known in charger.signed):
                name = None if transaction is None else str(transaction)
                record = SignedRecord(value.value, charger.memory.public_key, name)
                self._hooks.signed(charger.name, record)
                charger.signed.append(record)
