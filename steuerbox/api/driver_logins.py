"""Lets drivers log in with their PIN, beside owner and installer."""

import asyncio

from clscore.errors import Failure
from clscore.records.drivers import Driver
from steuerbox.runtime.box import Box
from steuerbox.runtime.features.records import Records
from steuerbox_web.auth import Authenticator, Principal, digest
from steuerbox_web.passwords import password_matches

DRIVER = "driver"
_PREFIX = "driver:"


def records_of(box: Box) -> Records:
    if (records := box.feature(Records)) is None:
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
        records = self._box.feature(Records)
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
        records = self._box.feature(Records)
        driver = records.drivers.get(driver_id) if records else None
        return driver if driver and driver.is_granted else None


def _principal(driver: Driver) -> Principal:
    return Principal(_PREFIX + driver.id, DRIVER, digest(driver.pin_hash or ""), home="/driver")
