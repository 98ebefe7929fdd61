"""Keeps the home's broker up to date, and takes charge wishes from it."""

import asyncio
import contextlib
import json
import logging
import time
from collections.abc import Callable
from datetime import datetime
from typing import Protocol

from pydantic import ValidationError

from clscore.backoff import Backoff
from clscore.causes import at_place
from clscore.errors import Failure, InputError
from clscore.mqtt import MqttConnection, MqttError, Publication, connect_mqtt
from clscore.validation import explain
from steuerbox.config.box import BoxConfig
from steuerbox.config.integrations import HomeAssistantSettings
from steuerbox.integrations.home_assistant.discovery import Topics, announcements, charger_state, site_state
from steuerbox.model.charge_requests import ChargeRequest, DefaultRequest, Mode
from steuerbox.model.problems import Problems
from steuerbox.model.status import BoxState
from steuerbox.store.preferences import Preferences

log = logging.getLogger(__name__)

PUBLISH_S = 2.0
_PART = "home_assistant"
_STEADY_S = 60.0
_LONGEST_STATE = 255
"""Home Assistant refuses a longer text as a sensor's state."""

MAX_REQUEST_BYTES = 4096


class ChargeControl(Protocol):
    async def start(self, charger: str, request: ChargeRequest) -> None: ...

    def stop(self, charger: str) -> None: ...


class HomeAssistantBridge:
    def __init__(
        self,
        config: BoxConfig,
        settings: HomeAssistantSettings,
        status: Callable[[], BoxState],
        charging: ChargeControl,
        preferences: Preferences,
        problems: Problems,
    ) -> None:
        self._status = status
        self._charging = charging
        self._preferences = preferences
        self._problems = problems
        self._settings = settings
        self._topics = Topics(config.id, settings.discovery_prefix)
        self._announcements = announcements(config, self._topics, settings.accept_wishes)
        self._charger_of = {
            self._topics.wish(name): name for name in config.chargers if settings.accept_wishes
        }
        self._published: dict[str, bytes] = {}
        self._wish_errors: dict[str, str] = {}

    async def run(self) -> None:
        settings, backoff = self._settings, Backoff()
        will = Publication(self._topics.availability, b"offline", retained=True)
        while True:
            began_s = time.monotonic()
            try:
                async with connect_mqtt(
                    settings.broker,
                    self._topics.node,
                    username=settings.username,
                    password=settings.password,
                    will=will,
                ) as connection:
                    await self._mirror(connection)
            except (MqttError, OSError) as error:
                if self._problems.report(_PART, problem := at_place("Home Assistant", error)):
                    log.warning("%s", problem)
            if time.monotonic() > began_s + _STEADY_S:
                backoff.reset()
            await asyncio.sleep(backoff.next_delay_s())

    async def _mirror(self, connection: MqttConnection) -> None:
        topics = self._topics
        await connection.subscribe([topics.entity("+", "+"), topics.charger("+"), *self._charger_of])
        self._problems.report(_PART, None)
        self._published = {}
        self._publish_states(connection)
        for topic, payload in {**self._announcements, topics.availability: b"online"}.items():
            connection.publish(topic, payload, retain=True)
        while True:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(PUBLISH_S):
                    arrived = await self._next_wish(connection)
                await self._take_wish(self._charger_of[arrived.topic], arrived.payload)
            self._publish_states(connection)

    async def _next_wish(self, connection: MqttConnection) -> Publication:
        while True:
            arrived = await connection.receive()
            if arrived.topic in self._charger_of:
                # A retained wish would start the same charge again at every reconnect.
                if arrived.payload and not arrived.retained:
                    return arrived
            elif arrived.retained and arrived.topic not in self._announcements.keys() | self._published:
                # It is left from a device that is no longer configured.
                connection.publish(arrived.topic, b"", retain=True)

    async def _take_wish(self, name: str, payload: bytes) -> None:
        try:
            wish = request_of(
                payload,
                self._preferences.default_request,
                self._preferences.last_request(name),
                self._status().at,
            )
            if wish is None:
                self._charging.stop(name)
            else:
                await self._charging.start(name, wish)
            self._wish_errors.pop(name, None)
        except Failure as error:
            self._wish_errors[name] = str(error)[:_LONGEST_STATE]
            log.warning(
                "the wish for %s from the home's broker is refused: %s", name, self._wish_errors[name]
            )

    def _publish_states(self, connection: MqttConnection) -> None:
        view = self._status()
        states = {self._topics.site: site_state(view)}
        for name, charger in view.chargers.items():
            states[self._topics.charger(name)] = charger_state(charger, self._wish_errors.get(name))
        for topic, state in states.items():
            if (payload := json.dumps(state).encode()) != self._published.get(topic):
                self._published[topic] = payload
                connection.publish(topic, payload, retain=True)


def request_of(
    payload: bytes, default: DefaultRequest, last: ChargeRequest | None, now: datetime
) -> ChargeRequest | None:
    """None asks to stop. Raises InputError."""
    if len(payload) > MAX_REQUEST_BYTES:
        raise InputError(f"a wish may have {MAX_REQUEST_BYTES} bytes")
    word = payload.decode("utf-8-sig", "replace").strip()
    try:
        if word.startswith("{"):
            return ChargeRequest.model_validate_json(word)
        if word.lower() == "stop":
            return None
        if word.lower() not in list(Mode):
            raise InputError(f"a wish is {', '.join(Mode)}, stop, or a JSON object")
        return _usual_request(Mode(word.lower()), default, last, now)
    except ValidationError as error:
        raise InputError(explain(error, ChargeRequest)[0]) from None


def _usual_request(
    mode: Mode, default: DefaultRequest, last: ChargeRequest | None, now: datetime
) -> ChargeRequest:
    if mode is not Mode.COST:
        return ChargeRequest(mode=mode, vehicle=(last or default).vehicle)
    usual = last if last and last.target_range_km and default.target_range_km is None else default
    if usual.target_range_km is None:
        raise InputError("cost mode needs a range; set one in the default charge on the box's page")
    return ChargeRequest(
        mode=mode,
        vehicle=usual.vehicle,
        min_range_km=usual.min_range_km,
        target_range_km=usual.target_range_km,
        departure=default.next_departure(now),
    )
