"""The box's web app."""

from pathlib import Path

from fastapi import FastAPI

from steuerbox.pages.logins import BoxLogins, WithDrivers
from steuerbox.runtime.box import Box
from steuerbox_web.app import create_web_app, include_routers
from steuerbox_web.settings import WebSettings


def create_app(box: Box, settings: WebSettings, state_dir: Path, config_path: Path | None = None) -> FastAPI:
    """`config_path` is the file that the installer's pages edit."""
    logins = WithDrivers(BoxLogins(settings, state_dir), box)
    # After HTTPS is switched off, browsers would not let a plain page replace the secure cookie.
    name = "steuerbox-tls" if settings.https else "steuerbox"
    app = create_web_app(
        name, "Steuerbox", logins, state_dir, stylesheets=["customer.css"], manifest="box.webmanifest"
    )
    app.state.box = box
    app.state.config_path = config_path
    include_routers(app, "steuerbox.api")
    return app
