"""Steers a station for as long as one connection lasts: sets it up, and keeps its profiles current."""

import asyncio
import contextlib
import math
import time
from typing import Any

from ocpp.v16 import call
from pydantic import ValidationError
from websockets.asyncio.server import ServerConnection

from steuerbox.devices.ocpp import wire
from steuerbox.devices.ocpp.connector import OcppCharger
from steuerbox.devices.ocpp.endpoint import Endpoint
from steuerbox.devices.ocpp.metering import CURRENT, ENERGY, POWER, SAMPLE_S
from steuerbox.devices.ocpp.profiles import CAPABILITY_KEYS, Capabilities, Limit, profiles_for
from steuerbox.devices.ocpp.station import OWN_TAG, Station

_WAIT_FOR_BOOT_S = 5.0
_MOST_SILENCES = 3
_MEASURANDS = (ENERGY, POWER, CURRENT)
"""Only what the box uses. Some stations accept any measurand, and then reboot again and again."""


class Session:
    def __init__(self, station_id: str, connection: ServerConnection, station: Station) -> None:
        self._connection = connection
        self._station = station
        self._chargers = list(station.chargers.values())
        self._endpoint = Endpoint(station_id, connection, station)
        self._wake = asyncio.Event()
        self._set_up_for_boot = -1
        self._chores: list[object] = []
        """Requests that may fail, and that wait while a limit is due."""
        self._rivals: dict[OcppCharger, list[call.ClearChargingProfile]] = {}
        """Each is cleared only when a profile of ours has taken its place."""

    async def run(self) -> None:
        """Ends only by an exception group: ConnectionClosed, NotOcpp or TimeoutError."""
        for charger in self._chargers:
            charger.on_setpoint = self._wake.set
            charger.connected()
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._steer())
            while True:
                self._announce()
                await self._endpoint.take(await self._connection.recv())
                self._wake.set()

    def _announce(self) -> None:
        for charger in self._chargers:
            charger.announce()

    async def _steer(self) -> None:
        # A station that has only reconnected sends no boot message, and some never do.
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_WAIT_FOR_BOOT_S):
                await self._wake.wait()
        silences = 0
        while True:
            self._wake.clear()
            try:
                has_asked = await self._do_most_urgent()
            except TimeoutError:
                if (silences := silences + 1) >= _MOST_SILENCES:
                    raise
                continue
            self._announce()
            if has_asked:
                silences = 0
            else:
                await self._wake.wait()

    async def _do_most_urgent(self) -> bool:
        if self._set_up_for_boot != self._endpoint.boots:
            await self._set_up()
            return True
        due = [(limit, charger) for charger in self._chargers if (limit := charger.due_limit())]
        if due:
            # A limit that falls makes the room for one that rises.
            await self._send_limit(*min(due, key=lambda each: each[0].current_a - _accepted_a(each[1])))
        elif starter := next((each for each in self._chargers if each.start_is_due()), None):
            starter.start_asked()
            await self._endpoint.ask(call.RemoteStartTransaction(OWN_TAG, starter.settings.connector))
        elif self._chores:
            await self._do_chore(self._chores.pop(0))
        elif rival := self._pop_rival():
            await self._do_chore(rival)
        else:
            return False
        return True

    def _pop_rival(self) -> call.ClearChargingProfile | None:
        for charger, rivals in self._rivals.items():
            if rivals and charger.can_do_without(str(rivals[0].charging_profile_purpose)):
                return rivals.pop(0)
        return None

    async def _set_up(self) -> None:
        boots = self._endpoint.boots
        settings = await self._configuration()
        capabilities = Capabilities.of({each.key: each.value or "" for each in settings})
        self._set_up_for_boot = boots
        self._chores = []
        for charger in self._chargers:
            # A station that does not answer this time is still the one that it was.
            if settings:
                self._station.remember(charger, capabilities=capabilities)
            charger.metering.expect_every(charger.capabilities.sample_s)
            self._rivals[charger] = _rivals_of(charger)
            self._chores.append(_trigger("StatusNotification", charger))
        given = {each.key.lower(): each.value for each in settings}
        wanted = {
            "MeterValuesSampledData": ",".join(_MEASURANDS[: capabilities.most_measurands]),
            "MeterValueSampleInterval": str(SAMPLE_S),
            "WebSocketPingInterval": "30",
        }
        self._chores += [
            call.ChangeConfiguration(*pair)
            for pair in wanted.items()
            if given.get(pair[0].lower()) != pair[1]
        ]
        self._chores += [_trigger("MeterValues", charger) for charger in self._chargers]
        if boots == 0:
            self._chores.append(_trigger("BootNotification"))

    async def _configuration(self) -> list[wire.Setting]:
        """A station that cannot list its settings is still sent its limit."""
        for keys in (None, list(CAPABILITY_KEYS)):
            with contextlib.suppress(TimeoutError, ValidationError):
                answer = await self._endpoint.ask(call.GetConfiguration(keys))
                if found := wire.Configuration.model_validate(answer, from_attributes=True).configuration_key:
                    return found
        return []

    async def _do_chore(self, request: object) -> None:
        if getattr(request, "requested_message", None) == "BootNotification" and self._endpoint.boots:
            return
        # Some stations never answer what they do not know.
        with contextlib.suppress(TimeoutError):
            await self._endpoint.ask(request)

    async def _send_limit(self, limit: Limit, charger: OcppCharger) -> None:
        boots, sent_at_s = self._endpoint.boots, time.monotonic()
        charger.limit_sent()
        level = _level(charger)
        answer = await self._send_profiles(limit, charger, level)
        if answer != "Accepted" and level > 0:
            answer = await self._send_profiles(limit, charger, 0)
            if answer == "Accepted":
                self._station.remember(charger, only_level_0=True)
                self._rivals[charger] = _rivals_of(charger)
        if answer != "Accepted":
            charger.limit_refused(answer)
        elif boots == self._endpoint.boots:
            self._station.remember(charger, phases=limit.phases)
            charger.limit_accepted(limit, sent_at_s)

    async def _send_profiles(self, limit: Limit, charger: OcppCharger, level: int) -> str:
        """The answer to the last, which is the default profile that every station is sent."""
        connector, answer = charger.settings.connector, ""
        station_time_s = time.time() + self._station.clock_ahead_s
        for profile in profiles_for(limit, connector, level, station_time_s, charger.settings.failsafe_s):
            answer = await self._endpoint.status_of(call.SetChargingProfile(connector, profile))
        return answer


def _accepted_a(charger: OcppCharger) -> float:
    accepted_a = charger.read().accepted_a
    return math.inf if accepted_a is None else accepted_a


def _level(charger: OcppCharger) -> int:
    return 0 if charger.memory.only_level_0 else charger.capabilities.stack_level


def _trigger(message: Any, charger: OcppCharger | None = None) -> object:
    return call.TriggerMessage(message, charger.settings.connector if charger else None)


def _rivals_of(charger: OcppCharger) -> list[call.ClearChargingProfile]:
    """What an earlier controller left would outrank ours. Clearing all would lift the limit for a moment."""
    higher = range(_level(charger) + 1, charger.capabilities.stack_level + 1)
    rivals: list[tuple[Any, int | None]] = [("TxDefaultProfile", level) for level in higher]
    rivals.append(("TxProfile", None))
    return [call.ClearChargingProfile(None, charger.settings.connector, *rival) for rival in rivals]
