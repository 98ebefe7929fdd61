"""Who can log in to the box: its owner, and the installer."""

from dataclasses import replace
from pathlib import Path

from steuerbox.site.config import BoxWebSettings
from steuerbox_web.auth import Principal, SingleUser
from steuerbox_web.settings import WebSettings, kept_secret

INSTALLER = "installer"
INSTALLER_TOKEN_FILE = "installer-token"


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
