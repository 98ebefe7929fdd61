"""The box's web app, and the list of its routes and pages."""

from pathlib import Path

from fastapi import FastAPI

from steuerbox.api import status
from steuerbox.pages import (
    billing,
    charging,
    default_charge,
    driver,
    eebus,
    evidence,
    gateway_meter,
    site_plan,
    vehicles,
)
from steuerbox.pages.logins import INSTALLER, BoxLogins, WithDrivers
from steuerbox.runtime.box import Box
from steuerbox.setup.routes import wizard_router
from steuerbox_web.app import Routes, create_web_app, include_routes
from steuerbox_web.i18n import N_
from steuerbox_web.pages import NavEntry
from steuerbox_web.settings import WebSettings

_SETUP = NavEntry(N_("Set-up"), "/setup", icon="sliders", order=10, roles=(INSTALLER,))

ROUTES = (
    Routes(status.router),
    Routes(charging.router, charging.NAVIGATION),
    Routes(site_plan.router, site_plan.NAVIGATION),
    Routes(vehicles.router, vehicles.NAVIGATION),
    Routes(default_charge.router, default_charge.NAVIGATION),
    Routes(driver.router, driver.NAVIGATION),
    Routes(billing.router, billing.NAVIGATION, billing.BODY_LIMITS),
    Routes(eebus.router, eebus.NAVIGATION),
    Routes(gateway_meter.router, gateway_meter.NAVIGATION),
    Routes(evidence.router, evidence.NAVIGATION),
    Routes(wizard_router(INSTALLER), [_SETUP]),
)


def create_app(box: Box, settings: WebSettings, state_dir: Path, config_path: Path | None = None) -> FastAPI:
    """`config_path` is the file that the installer's pages edit."""
    logins = WithDrivers(BoxLogins(settings, state_dir), box.recording.drivers)
    # After HTTPS is switched off, browsers would not let a plain page replace the secure cookie.
    name = "steuerbox-tls" if settings.https else "steuerbox"
    app = create_web_app(
        name, "Steuerbox", logins, state_dir, stylesheets=["customer.css"], manifest="box.webmanifest"
    )
    app.state.box = box
    app.state.config_path = config_path
    include_routes(app, ROUTES)
    return app
