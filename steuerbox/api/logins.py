"""Who can log in to the box: its owner, and the installer."""

from pathlib import Path

from steuerbox_web.auth import Principal, SingleUser
from steuerbox_web.settings import WebSettings, kept_secret

INSTALLER = "installer"
INSTALLER_TOKEN_FILE = "installer-token"


class BoxLogins:
    """The installer's token lies in the state folder. The owner's does not open the installer's pages."""

    asks_name = False

    def __init__(self, settings: WebSettings, state_dir: Path) -> None:
        self._owner = SingleUser(settings, state_dir, "owner")
        token = kept_secret(state_dir / INSTALLER_TOKEN_FILE)
        self._installer = SingleUser(WebSettings(token=token), state_dir, INSTALLER)

    async def by_token(self, token: str) -> Principal | None:
        return await self._owner.by_token(token) or await self._installer.by_token(token)

    async def by_password(self, name: str, password: str) -> Principal | None:
        return await self._owner.by_password(name, password)

    async def by_name(self, name: str) -> Principal | None:
        return await self._owner.by_name(name) or await self._installer.by_name(name)
