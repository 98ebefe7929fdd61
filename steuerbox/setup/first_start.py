"""A box without a configuration serves only the set-up, to whoever knows the code from its console."""

import asyncio
import logging
import os
import re
import secrets
import socket
from pathlib import Path

from fastapi import FastAPI, Response

from clscore.address import Address
from clscore.errors import InputError
from clscore.files import read_text, write_atomically
from steuerbox.runtime.watchdog import feed_without_cycle
from steuerbox.setup.draft import Draft
from steuerbox.setup.routes import wizard_router
from steuerbox.setup.signals import POLL_S, code_file
from steuerbox_web.app import create_web_app
from steuerbox_web.auth import Principal, digest, require_role, same_secret
from steuerbox_web.pages import redirect
from steuerbox_web.server import serve

log = logging.getLogger(__name__)

LISTEN_VARIABLE = "STEUERBOX_SETUP_LISTEN"
MOST_BACKUP_BYTES = 64 * 2**20
_ROLE = "installer"
_LETTERS = "23456789ABCDEFGHJKMNPQRSTVWXYZ"
_CODE = re.compile(r"[A-Z0-9]{5}-[A-Z0-9]{5}")


def setup_address() -> Address:
    try:
        return Address.parse(os.environ.get(LISTEN_VARIABLE, "127.0.0.1:8080"))
    except ValueError as error:
        raise InputError(f"{LISTEN_VARIABLE}: {error}") from None


class CodeLogin:
    """The code counts as a password, never as a token: only guesses at passwords are throttled."""

    asks_name = False

    def __init__(self, code: str) -> None:
        self._code = code
        self._user = Principal(_ROLE, _ROLE, digest(code), home="/setup")

    async def by_token(self, token: str) -> Principal | None:
        return None

    async def by_password(self, name: str, password: str) -> Principal | None:
        typed = re.sub(r"[\s-]", "", password).upper()
        return self._user if same_secret(typed, self._code.replace("-", "")) else None

    async def by_name(self, name: str) -> Principal | None:
        return self._user if name == _ROLE else None


def kept_code(config_path: Path) -> str:
    """The same after a restart, until the box is set up."""
    path = code_file(config_path)
    code = read_text(path, 2**20).strip() if path.exists() else ""
    if not _CODE.fullmatch(code):
        code = "-".join("".join(secrets.choice(_LETTERS) for _ in range(5)) for _ in range(2))
        write_atomically(path, code + "\n")
    return code


def wizard_app(config_path: Path, listen: Address) -> FastAPI:
    login, limits = CodeLogin(kept_code(config_path)), {"/setup/restore": MOST_BACKUP_BYTES}
    app = create_web_app("steuerbox-setup", "Steuerbox", login, config_path.parent, body_limits=limits)
    app.state.config_path, app.state.listen = config_path, listen
    app.state.login_template, app.state.code_file = "setup/code.html", code_file(config_path.absolute())
    app.include_router(wizard_router(_ROLE))

    @app.get("/", include_in_schema=False, dependencies=[require_role(_ROLE)])
    async def home() -> Response:
        return redirect("/setup")

    return app


async def serve_wizard(config_path: Path) -> None:
    """Returns once there is a configuration, from whichever side."""
    listen = setup_address()
    app = wizard_app(config_path, listen)

    def announce(address: Address) -> None:
        app.state.listen = address
        draft = Draft(config_path, address)
        if "logins" not in draft.answers.done:  # for `steuerbox init`, which lacks the unit's environment
            draft.put("web", "listen", value=str(address))
            draft.save()
        if address.host in ("0.0.0.0", "::"):
            address = Address(f"{socket.gethostname()}.local", address.port)
        text = "%s does not exist yet. To set the box up, open http://%s and enter the one-time code %s"
        log.warning(text, config_path, address, kept_code(config_path))

    async with asyncio.TaskGroup() as tasks:
        running = [tasks.create_task(serve(app, listen, announce)), tasks.create_task(feed_without_cycle())]
        while not config_path.exists():
            await asyncio.sleep(POLL_S)
        for task in running:
            task.cancel()
    (config_path.parent / "web-sessions.json").unlink(missing_ok=True)
