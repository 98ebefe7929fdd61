"""Sends a traffic light through the backend's API, and notes when each receipt for it comes back."""

import asyncio
import contextlib
import time
from dataclasses import dataclass, field
from typing import Any, Literal

import httpx

from clscore.causes import restored
from clscore.messages.commands import Outcome
from clslab.hardware.config import BackendAccess
from steuerbox_web.i18n import N_

Light = Literal["green", "yellow", "red"]

_UNDER_WAY = (Outcome.PENDING, Outcome.RECEIVED, Outcome.FAILED)
_WATCH_S = 0.2
_NO_BACKEND = N_("The backend does not answer. Try again in a moment.")


@dataclass
class Journey:
    light: Light
    began_s: float = field(default_factory=time.monotonic)
    command_id: str | None = None
    outcome: Outcome | None = None
    """None if the backend has not taken the command."""
    detail: str | None = None
    seen_after_s: dict[Outcome, float] = field(default_factory=dict)

    def note(self, outcome: Outcome) -> None:
        self.outcome = outcome
        self.seen_after_s.setdefault(outcome, time.monotonic() - self.began_s)


class Journeys:
    def __init__(self, backend: BackendAccess) -> None:
        self.latest: dict[str, Journey] = {}
        """By the id of the box."""
        headers = {"Authorization": f"Bearer {backend.token}"}
        self._http = httpx.AsyncClient(base_url=str(backend.url), headers=headers, trust_env=False)
        self._sent = asyncio.Event()

    async def send(self, box_id: str, light: Light) -> None:
        journey = Journey(light)
        command = {"kind": "grid-state", "state": light, "boxes": [box_id]}
        try:
            answer = await self._http.post("/api/v1/commands", json=command)
            body = answer.json()
        except (httpx.HTTPError, ValueError):
            journey.detail = _NO_BACKEND
        else:
            journey.command_id, journey.detail = body.get("id"), body.get("detail")
            if answer.is_success:
                journey.note(Outcome.PENDING)
        self.latest[box_id] = journey
        self._sent.set()

    async def run(self) -> None:
        async with contextlib.aclosing(self._http):
            while await self._sent.wait():
                self._sent.clear()
                while under_way := [each for each in self.latest.items() if each[1].outcome in _UNDER_WAY]:
                    for box_id, journey in under_way:
                        with contextlib.suppress(httpx.HTTPError):
                            await self._look(box_id, journey)
                    await asyncio.sleep(_WATCH_S)

    async def _look(self, box_id: str, journey: Journey) -> None:
        answer = await self._http.get(f"/api/v1/commands/{journey.command_id}")
        command: dict[str, Any] = answer.raise_for_status().json()
        journey.note(Outcome(command["receipts"].get(box_id, Outcome.EXPIRED)))
        detail = command["details"].get(box_id)
        journey.detail = detail and restored(detail, command.get("detail_causes", {}).get(box_id))
