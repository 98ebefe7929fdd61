"""Who can log in to the box: its owner, the installer, and drivers with their PIN."""

import asyncio
from dataclasses import replace
from pathlib import Path

from clscore.records.drivers import Driver
from steuerbox.config.box import BoxWebSettings
from steuerbox.metrology.drivers import Drivers
from steuerbox_web.auth import Authenticator, Principal, SingleUser, digest
from steuerbox_web.passwords import password_matches
from steuerbox_web.settings import WebSettings, kept_secret

INSTALLER = "installer"
INSTALLER_TOKEN_FILE = "installer-token"

DRIVER = "driver"
_PREFIX = "driver:"


class BoxLogins:
    """Password or token alone says who it is. The owner's do not open the installer's pages."""

    asks_name = False

    def __init__(self, settings: WebSettings, state_dir: Path) -> None:
        self._owner = SingleUser(settings, state_dir, "owner")
        installer = WebSettings(
            token=kept_secret(state_dir / INSTALLER_TOKEN_FILE),
            password_hash=settings.installer_password_hash if isinstance(settings, BoxWebSettings) else None,
        )
        self._installer = SingleUser(installer, state_dir, INSTALLER)

    async def by_token(self, token: str) -> Principal | None:
        return await self._owner.by_token(token) or _at_home(await self._installer.by_token(token))

    async def by_password(self, name: str, password: str) -> Principal | None:
        owner = await self._owner.by_password(name, password)
        return owner or _at_home(await self._installer.by_password(name, password))

    async def by_name(self, name: str) -> Principal | None:
        return await self._owner.by_name(name) or _at_home(await self._installer.by_name(name))


def _at_home(installer: Principal | None) -> Principal | None:
    return installer and replace(installer, home="/setup")


def driver_of(principal: Principal) -> str | None:
    return principal.name.removeprefix(_PREFIX) if principal.role == DRIVER else None


class WithDrivers:
    def __init__(self, others: Authenticator, drivers: Drivers) -> None:
        self._others = others
        self._drivers = drivers

    @property
    def asks_name(self) -> bool:
        return any(driver.pin_hash for driver in self._drivers.all)

    async def by_token(self, token: str) -> Principal | None:
        return await self._others.by_token(token)

    async def by_password(self, name: str, password: str) -> Principal | None:
        driver = self._granted(name.lower())
        pin_hash = (driver.pin_hash if driver else None) or ""
        matches = await asyncio.to_thread(password_matches, password.strip(), pin_hash)
        if driver and matches:
            return _principal(driver)
        return await self._others.by_password(name, password)

    async def by_name(self, name: str) -> Principal | None:
        if not name.startswith(_PREFIX):
            return await self._others.by_name(name)
        driver = self._granted(name.removeprefix(_PREFIX))
        return _principal(driver) if driver else None

    def _granted(self, driver_id: str) -> Driver | None:
        driver = self._drivers.get(driver_id)
        return driver if driver and driver.is_granted else None


def _principal(driver: Driver) -> Principal:
    return Principal(_PREFIX + driver.id, DRIVER, digest(driver.pin_hash or ""), home="/driver")
