"""Who can log in to the box: its owner, the installer, and drivers with their PIN."""

import asyncio
from dataclasses import replace
from pathlib import Path

from clscore.errors import Failure
from clscore.records.drivers import Driver
from steuerbox.config.box import BoxWebSettings
from steuerbox.metrology.recording import Recording
from steuerbox.runtime.box import Box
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


def records_of(box: Box) -> Recording:
    if (records := box.feature(Recording)) is None:
        raise Failure("this box keeps no records")
    return records


def driver_of(principal: Principal) -> str | None:
    return principal.name.removeprefix(_PREFIX) if principal.role == DRIVER else None


class WithDrivers:
    def __init__(self, others: Authenticator, box: Box) -> None:
        self._others = others
        self._box = box

    @property
    def asks_name(self) -> bool:
        records = self._box.feature(Recording)
        return records is not None and any(driver.pin_hash for driver in records.drivers.all)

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
        records = self._box.feature(Recording)
        driver = records.drivers.get(driver_id) if records else None
        return driver if driver and driver.is_granted else None


def _principal(driver: Driver) -> Principal:
    return Principal(_PREFIX + driver.id, DRIVER, digest(driver.pin_hash or ""), home="/driver")
