"""The installer's settings: the pages of the first start, on a box that runs."""

from steuerbox.pages.logins import INSTALLER
from steuerbox.setup.routes import wizard_router
from steuerbox_web.i18n import N_
from steuerbox_web.pages import NavEntry

router = wizard_router(INSTALLER)
NAVIGATION = [NavEntry(N_("Set-up"), "/setup", icon="sliders", order=10, roles=(INSTALLER,))]
