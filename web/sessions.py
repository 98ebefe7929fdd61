"""Logged-in browsers. The file holds digests only, so reading it logs nobody in."""

import logging
import secrets
from datetime import timedelta
from pathlib import Path
from typing import Literal, Protocol

from pydantic import BaseModel, Field, ValidationError

from clscore.errors import InputError
from clscore.files import read_bytes, write_atomically
from clscore.times import Instant, utc_now
from steuerbox_web.auth import Principal, digest

log = logging.getLogger(__name__)

LIFETIME = timedelta(days=90)
MOST_FOR_EACH_USER = 50


class Session(BaseModel):
    name: str
    stamp: str
    until: Instant


class _Stored(BaseModel):
    v: Literal[1] = 1
    instance: str = Field(default_factory=lambda: secrets.token_hex(4), pattern=r"^[0-9a-f]{8}$")
    sessions: dict[str, Session] = {}


class Sessions(Protocol):
    cookie_name: str

    async def open(self, principal: Principal) -> str:
        """Returns the cookie's value."""

    async def find(self, cookie: str) -> Session | None: ...

    async def close(self, cookie: str) -> None: ...


class FileSessions:
    def __init__(self, app_name: str, state_dir: Path) -> None:
        self._path = state_dir / "web-sessions.json"
        self._stored = self._load()
        # Browsers share cookies between the ports of a host, so each instance needs a name of its own.
        self.cookie_name = f"{app_name}-{self._stored.instance}"

    async def open(self, principal: Principal) -> str:
        now = utc_now()
        sessions = {key: session for key, session in self._stored.sessions.items() if session.until > now}
        own = [key for key, session in sessions.items() if session.name == principal.name]
        for key in own[: 1 - MOST_FOR_EACH_USER]:
            del sessions[key]
        cookie = secrets.token_urlsafe(32)
        sessions[digest(cookie)] = Session(name=principal.name, stamp=principal.stamp, until=now + LIFETIME)
        self._stored.sessions = sessions
        self._save()
        return cookie

    async def find(self, cookie: str) -> Session | None:
        session = self._stored.sessions.get(digest(cookie))
        return session if session and session.until > utc_now() else None

    async def close(self, cookie: str) -> None:
        if self._stored.sessions.pop(digest(cookie), None):
            self._save()

    def _load(self) -> _Stored:
        if self._path.exists():
            try:
                return _Stored.model_validate_json(read_bytes(self._path, 16 * 2**20))
            except (InputError, ValidationError):
                log.warning("%s cannot be read; everyone has to log in again", self._path)
        return _Stored()

    def _save(self) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(self._path, self._stored.model_dump_json())
        except OSError as error:
            # With a full disk, people must still get to the page that says so.
            log.warning("%s: %s; logins and logouts last until the next restart", self._path, error.strerror)


def csrf_token(cookie: str) -> str:
    return digest(f"csrf {cookie}")
