"""The backend's web app, and the list of its routes and pages."""

from fastapi import FastAPI

from emt_backend.access import pages as access_pages
from emt_backend.access import routes as access_routes
from emt_backend.access.logins import Accounts, DatabaseSessions, DatabaseThrottle
from emt_backend.alerts import pages as alerts_pages
from emt_backend.billing import pages as billing_pages
from emt_backend.boxes import eebus_pages as boxes_eebus_pages
from emt_backend.boxes import enrolment_pages as boxes_enrolment_pages
from emt_backend.boxes import overview_pages as boxes_overview_pages
from emt_backend.boxes import pages as boxes_pages
from emt_backend.boxes import routes as boxes_routes
from emt_backend.commands import evidence_pages as commands_evidence_pages
from emt_backend.commands import pages as commands_pages
from emt_backend.commands import progress_pages as commands_progress_pages
from emt_backend.commands import routes as commands_routes
from emt_backend.core.fleet import Fleet
from emt_backend.dispatch import feeder_pages as dispatch_feeder_pages
from emt_backend.dispatch import feeder_routes as dispatch_feeder_routes
from emt_backend.dispatch import pages as dispatch_pages
from emt_backend.dispatch import routes as dispatch_routes
from emt_backend.dispatch import site_routes as dispatch_site_routes
from emt_backend.gateways import certificate_routes as gateways_certificate_routes
from emt_backend.gateways import meter_routes as gateways_meter_routes
from emt_backend.gateways import pages as gateways_pages
from emt_backend.gateways import routes as gateways_routes
from emt_backend.prices import pages as prices_pages
from emt_backend.prices import routes as prices_routes
from emt_backend.prices import tariff_pages as prices_tariff_pages
from emt_backend.prices import tariff_routes as prices_tariff_routes
from emt_backend.updates import pages as updates_pages
from emt_backend.updates import routes as updates_routes
from steuerbox_web.app import Routes, create_web_app, include_routes

ROUTES = (
    Routes(access_pages.router, access_pages.NAVIGATION),
    Routes(access_routes.router),
    Routes(alerts_pages.router, alerts_pages.NAVIGATION),
    Routes(billing_pages.router, body_limits=billing_pages.BODY_LIMITS),
    Routes(boxes_eebus_pages.router),
    Routes(boxes_enrolment_pages.router, body_limits=boxes_enrolment_pages.BODY_LIMITS),
    Routes(boxes_overview_pages.router, boxes_overview_pages.NAVIGATION),
    Routes(boxes_pages.router, boxes_pages.NAVIGATION),
    Routes(boxes_routes.router, body_limits=boxes_routes.BODY_LIMITS),
    Routes(commands_evidence_pages.router, commands_evidence_pages.NAVIGATION),
    Routes(commands_pages.router, commands_pages.NAVIGATION),
    Routes(commands_progress_pages.router),
    Routes(commands_routes.router),
    Routes(dispatch_feeder_pages.router),
    Routes(dispatch_feeder_routes.router),
    Routes(dispatch_pages.router, dispatch_pages.NAVIGATION),
    Routes(dispatch_routes.router),
    Routes(dispatch_site_routes.router),
    Routes(gateways_certificate_routes.router),
    Routes(gateways_meter_routes.router),
    Routes(gateways_pages.router, gateways_pages.NAVIGATION, body_limits=gateways_pages.BODY_LIMITS),
    Routes(gateways_routes.router, body_limits=gateways_routes.BODY_LIMITS),
    Routes(prices_pages.router, prices_pages.NAVIGATION, body_limits=prices_pages.BODY_LIMITS),
    Routes(prices_routes.router, body_limits=prices_routes.BODY_LIMITS),
    Routes(prices_tariff_pages.router, prices_tariff_pages.NAVIGATION),
    Routes(prices_tariff_routes.router),
    Routes(updates_pages.router, updates_pages.NAVIGATION, body_limits=updates_pages.BODY_LIMITS),
    Routes(updates_routes.router, body_limits=updates_routes.BODY_LIMITS),
)
_BOX_SECTIONS = (
    *billing_pages.BOX_SECTIONS,
    *gateways_certificate_routes.BOX_SECTIONS,
    *boxes_eebus_pages.BOX_SECTIONS,
    *commands_evidence_pages.BOX_SECTIONS,
    *gateways_meter_routes.BOX_SECTIONS,
    *gateways_pages.BOX_SECTIONS,
    *prices_tariff_pages.BOX_SECTIONS,
    *updates_pages.BOX_SECTIONS,
)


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
    app.state.box_sections = sorted(_BOX_SECTIONS, key=lambda section: section.order)
    include_routes(app, ROUTES)
    return app
