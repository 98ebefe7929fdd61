"""Starts the processes in order, and waits until each box is connected."""

import asyncio
import contextlib
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import httpx

from clscore.config import load_config
from clscore.errors import Failure
from clslab.demo.layout import ADMINISTRATORS, Box, Layout, Page
from clslab.demo.processes import Service, Supervisor
from steuerbox.config.box import BoxConfig
from steuerbox.metrology.acceptance import accept_changes

_STEP_TIMEOUT_S = 120.0
_POLL_S = 0.1


async def start_up(layout: Layout, supervisor: Supervisor) -> None:
    async with httpx.AsyncClient(trust_env=False, timeout=30) as http:
        await _Startup(layout, supervisor, http).run()


class _Startup:
    def __init__(self, layout: Layout, supervisor: Supervisor, http: httpx.AsyncClient) -> None:
        self._layout = layout
        self._supervisor = supervisor
        self._http = http

    async def run(self) -> None:
        layout = self._layout
        for service in (layout.backend, layout.gateway, layout.hardware):
            self._supervisor.start(service)
        await self._wait(layout.backend, "answer", layout.operator_page, "/health")
        await self._wait(layout.hardware, "answer", layout.lab_page, "/health")
        await self._wait(
            layout.gateway, "answer", layout.gwa, f"/gateways/{layout.boxes[0].enrolment['gateway_id']}"
        )
        # Boxes come last, or they would begin with a refusal and wait before trying again.
        for box in layout.boxes:
            await self._enrol(box)
            _accept_changes(box.service)
            self._supervisor.start(box.service)
        for box in layout.boxes:
            await self._wait(box.service, "connect", box.page, "/api/v1/status", lambda it: it["connected"])
            path = f"/api/v1/boxes/{box.id}"
            await self._wait(box.service, "report", layout.operator_page, path, _has_reported)

    async def _enrol(self, box: Box) -> None:
        page = self._layout.operator_page
        gateway = {
            "gateways": [box.enrolment["gateway_id"]],
            "administrator": ADMINISTRATORS[0],
            "is_change": False,
        }
        try:
            await self._ask(page, "PUT", f"/api/v1/boxes/{box.id}", box.enrolment)
            await self._ask(page, "PUT", f"/api/v1/boxes/{box.id}/channel", box.channel)
            await self._ask(page, "POST", "/api/v1/gateways/administrator", gateway)
        except httpx.HTTPError as error:
            raise _failure(self._layout.backend, f"did not enrol {box.id} ({error!r})") from None

    async def _wait(
        self, service: Service, goal: str, page: Page, path: str, is_met: Callable[[Any], object] = bool
    ) -> None:
        deadline = time.monotonic() + _STEP_TIMEOUT_S
        while time.monotonic() < deadline:
            if ended := self._supervisor.ended():
                raise _failure(ended[0], "ended while starting")
            with contextlib.suppress(httpx.HTTPError):
                if is_met(await self._ask(page, "GET", path)):
                    return
            await asyncio.sleep(_POLL_S)
        raise _failure(service, f"did not {goal} within {_STEP_TIMEOUT_S:g} s")

    async def _ask(self, page: Page, method: str, path: str, body: object = None) -> Any:
        headers = {"Authorization": f"Bearer {page.token}"}
        response = await self._http.request(method, page.url + path, json=body, headers=headers)
        return response.raise_for_status().json()


def _accept_changes(box: Service) -> None:
    """The demo is its boxes' installer: it writes their configuration anew at each start."""
    config = load_config(Path(box.arguments[-1]), BoxConfig)
    if (config.state_dir / "box.sqlite").exists():
        accept_changes(config, "the demo", "started again")


def _has_reported(box: dict[str, Any]) -> bool:
    return bool(box["online"] and box["grid"]["state"] and box["chargers"])


def _failure(service: Service, what: str) -> Failure:
    return Failure(f"{service.name} {what}. The end of {service.log_path}:\n{service.last_words()}")
