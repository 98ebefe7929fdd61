"""A Mosquitto that someone else runs. Its ACL is fixed (deploy/mosquitto); we keep its password file."""

import asyncio
import base64
import contextlib
import hashlib
import secrets
import shlex
import subprocess
import time
from collections.abc import AsyncIterator, Iterable, Sequence
from pathlib import Path

from clscore.address import Address
from clscore.errors import Failure
from clscore.files import read_text, write_atomically
from clscore.mqtt import MqttError, connect_mqtt
from emt_backend.broker.base import Broker
from emt_backend.broker.logins import Login, Logins, is_box_id

RELOAD_TIMEOUT_S = 20.0
_MAX_PASSWORD_FILE_BYTES = 256 * 2**20


class Mosquitto(Broker):
    def __init__(
        self,
        address: Address,
        logins: Logins,
        box_ids: Iterable[str],
        password_file: Path,
        reload_command: Sequence[str],
    ) -> None:
        super().__init__(address, logins, box_ids)
        self._password_file = password_file
        self._reload_command = reload_command

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        await self._apply()
        yield

    async def _apply(self) -> None:
        # Mosquitto does not report a reload, so each file holds a new user whose login proves it.
        witness = self._logins.for_user(f"_reload-{secrets.token_hex(6)}")
        await asyncio.to_thread(self._write_passwords, [self.backend_login, *self._admitted, witness])
        await asyncio.to_thread(self._reload)
        await self._await_login(witness)

    def _write_passwords(self, logins: Iterable[Login]) -> None:
        path = self._password_file
        try:
            old = read_text(path, _MAX_PASSWORD_FILE_BYTES).splitlines() if path.exists() else []
            lines = [line for line in old if _is_operators(line)] + [_password_line(each) for each in logins]
            write_atomically(path, "\n".join(lines) + "\n", mode=0o640)
        except OSError as error:
            raise Failure(f"{path}: cannot be written: {error.strerror}") from None

    def _reload(self) -> None:
        name = f"broker.reload_command ({shlex.join(self._reload_command)})"
        try:
            subprocess.run(
                self._reload_command,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=RELOAD_TIMEOUT_S,
                check=True,
            )
        except OSError as error:
            raise Failure(f"{name} cannot be run: {error.strerror}") from None
        except subprocess.TimeoutExpired:
            raise Failure(f"{name} did not end within {RELOAD_TIMEOUT_S:g} s") from None
        except subprocess.CalledProcessError as error:
            said = error.stderr.decode(errors="replace").strip()
            raise Failure(f"{name} failed with status {error.returncode}: {said}") from None

    async def _await_login(self, login: Login) -> None:
        deadline = time.monotonic() + RELOAD_TIMEOUT_S
        while True:
            try:
                async with connect_mqtt(
                    self.address, login.username, username=login.username, password=login.password
                ):
                    return
            except MqttError as error:
                if time.monotonic() > deadline:
                    raise Failure(
                        f"Mosquitto at {self.address} has not taken up {self._password_file}: {error}; "
                        "check that it runs, names this password_file and may read it"
                    ) from None
            await asyncio.sleep(0.1)


def _is_operators(line: str) -> bool:
    """Users that the operator added stay, if their names could be neither a box's nor ours."""
    name = line.partition(":")[0].strip()
    return bool(name) and not name.startswith("_") and not is_box_id(name)


def _password_line(login: Login) -> str:
    # One round is enough for a password of 256 random bits, and keeps a large fleet quick.
    salt = secrets.token_bytes(12)
    digest = hashlib.pbkdf2_hmac("sha512", login.password.encode(), salt, 1)
    return f"{login.username}:$7$1${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"
