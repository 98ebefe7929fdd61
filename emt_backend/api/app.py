"""The backend's web app."""

from typing import Annotated

from fastapi import Depends, FastAPI, Request

from emt_backend.api.logins import Accounts, DatabaseSessions, DatabaseThrottle
from emt_backend.fleet.core import Fleet
from steuerbox_web.app import create_web_app, include_routers


def create_app(fleet: Fleet) -> FastAPI:
    app = create_web_app(
        "emt-backend",
        "EMT Backend",
        Accounts(fleet),
        fleet.config.state_dir,
        stylesheets=["operator.css"],
        sessions=DatabaseSessions(fleet.database),
        throttle=DatabaseThrottle(fleet.database),
    )
    app.state.fleet = fleet
    app.state.reused = {}
    include_routers(app, "emt_backend.api")
    return app


async def _fleet_of(request: Request) -> Fleet:
    fleet: Fleet = request.app.state.fleet
    return fleet


TheFleet = Annotated[Fleet, Depends(_fleet_of)]
"""As the type of a route's argument."""
