"""The backend's web app."""

from fastapi import FastAPI

from emt_backend.access.logins import Accounts, DatabaseSessions, DatabaseThrottle
from emt_backend.core.fleet import Fleet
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
