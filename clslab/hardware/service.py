"""Runs the simulated sites and serves the lab's routes."""

import asyncio
from pathlib import Path

from fastapi import FastAPI

from clslab.hardware.config import HardwareConfig
from clslab.hardware.journeys import Journeys
from clslab.hardware.routes import router
from clslab.hardware.site import SimulatedSite
from steuerbox_web.app import create_web_app
from steuerbox_web.auth import SingleUser
from steuerbox_web.server import serve
from steuerbox_web.settings import WebSettings


def create_lab_app(
    sites: dict[str, SimulatedSite], web: WebSettings, state_dir: Path, journeys: Journeys | None = None
) -> FastAPI:
    user = SingleUser(web, state_dir, "lab")
    app = create_web_app(
        "lab", "Steuerbox Lab", user, state_dir, stylesheets=["lab.css"], api_prefixes=("/api/", "/sites/")
    )
    app.state.sites = sites
    app.state.journeys = journeys
    app.include_router(router)
    return app


async def run_hardware(config: HardwareConfig) -> None:
    config.state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    sites = {box_id: SimulatedSite(site, config.gateway_control) for box_id, site in config.sites.items()}
    journeys = Journeys(config.backend) if config.backend else None
    app = create_lab_app(sites, config.web, config.state_dir, journeys)
    async with asyncio.TaskGroup() as tasks:
        for site in sites.values():
            tasks.create_task(site.run())
        if journeys:
            tasks.create_task(journeys.run())
        tasks.create_task(serve(app, config.web.listen))
