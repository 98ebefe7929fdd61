"""Starts and ends charging sessions, for the pages, the API and Home Assistant alike."""

import asyncio
import contextlib

from steuerbox.model.charge_requests import LATEST_DEPARTURE, ChargeRequest, ChargeRequestError, Mode
from steuerbox.model.sessions import ChargingSession
from steuerbox.runtime.controller import Controller
from steuerbox.store.preferences import Preferences

_WAIT_FOR_PLAN_S = 3.0


class Charging:
    def __init__(self, controller: Controller, preferences: Preferences) -> None:
        self._controller = controller
        self._preferences = preferences

    def check_mode(self, mode: Mode) -> None:
        if mode is Mode.SOLAR and self._controller.snapshot.meter is None:
            raise ChargeRequestError("mode", "no-meter", "solar needs a grid meter, and this site has none")

    async def start(self, charger: str, request: ChargeRequest) -> None:
        """Replaces a running session. Raises ChargeRequestError, or StoreError if nothing can be stored."""
        now, vehicle = self._controller.now(), self._preferences.vehicle(request.vehicle)
        self.check_mode(request.mode)
        request.target_wh(vehicle)  # refuses percents for a battery of unknown size
        if request.departure is not None and request.departure <= now:
            raise ChargeRequestError("departure", "departure-past", "must be in the future")
        if request.departure is not None and request.departure > now + LATEST_DEPARTURE:
            raise ChargeRequestError(
                "departure", "departure-far", f"must be within {LATEST_DEPARTURE.days} days"
            )
        self._preferences.save_last_request(charger, request)
        self._controller.replace_session(charger, ChargingSession(request, vehicle, now))
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_WAIT_FOR_PLAN_S):
                await self._controller.planned()

    def stop(self, charger: str) -> None:
        self._controller.replace_session(charger, None)
