"""The box's web app."""

from pathlib import Path

from fastapi import FastAPI

from steuerbox.api.driver_logins import WithDrivers
from steuerbox.api.logins import BoxLogins
from steuerbox.runtime.box import Box
from steuerbox_web.app import create_web_app, include_routers
from steuerbox_web.settings import WebSettings


def create_app(box: Box, settings: WebSettings, state_dir: Path) -> FastAPI:
    logins = WithDrivers(BoxLogins(settings, state_dir), box)
    app = create_web_app("steuerbox", "Steuerbox", logins, state_dir, stylesheets=["customer.css"])
    app.state.box = box
    include_routers(app, "steuerbox.api")
    return app
