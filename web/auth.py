"""Who is asking, and what they may see."""

import asyncio
import hashlib
import hmac
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from fastapi import Depends, HTTPException, Request

from steuerbox_web.i18n import _
from steuerbox_web.passwords import password_matches
from steuerbox_web.settings import WebSettings

WINDOW_S = 60
MOST_TRIES_FOR_EACH_CLIENT = 5
MOST_TRIES = 30


@dataclass(frozen=True)
class Principal:
    name: str
    role: str
    stamp: str = ""
    """Changes with the user's password or token, which ends their sessions."""
    groups: frozenset[str] | None = None
    """The groups of boxes that they are limited to; None is no limit."""
    home: str = "/"
    """Their first page."""


class Authenticator(Protocol):
    @property
    def asks_name(self) -> bool:
        """Whether the login form has a field for the user's name."""

    async def by_token(self, token: str) -> Principal | None: ...

    async def by_password(self, name: str, password: str) -> Principal | None: ...

    async def by_name(self, name: str) -> Principal | None:
        """The user behind a session, as they are now."""


class SingleUser:
    """One user, with the token and the password of the [web] section."""

    asks_name = False

    def __init__(self, settings: WebSettings, state_dir: Path, role: str) -> None:
        self._token = settings.resolve_token(state_dir)
        self._password_hash = settings.password_hash
        self._user = Principal(role, role, digest(f"{self._token} {self._password_hash}"))

    async def by_token(self, token: str) -> Principal | None:
        return self._user if same_secret(token, self._token) else None

    async def by_password(self, name: str, password: str) -> Principal | None:
        matches = await asyncio.to_thread(password_matches, password, self._password_hash or "")
        return self._user if matches else None

    async def by_name(self, name: str) -> Principal | None:
        return self._user if name == self._user.name else None


def digest(secret: str) -> str:
    return hashlib.sha256(secret.encode(errors="replace")).hexdigest()


def same_secret(given: str, expected: str) -> bool:
    return hmac.compare_digest(digest(given), digest(expected))


def principal_of(request: Request) -> Principal:
    principal: Principal = request.state.principal
    return principal


@dataclass(frozen=True)
class _RoleCheck:
    roles: frozenset[str]

    async def __call__(self, request: Request) -> None:
        if self is not _PUBLIC and principal_of(request).role not in self.roles:
            raise HTTPException(403, _("Your login may not do this."))


_PUBLIC = _RoleCheck(frozenset())
NO_ROLE_NEEDED: Any = Depends(_PUBLIC)
"""For the frame's own routes. It does not lift the gate's need for a login."""


def require_role(*roles: str) -> Any:
    """For `dependencies=[...]` of a route or its router. Where both have one, a role must pass both."""
    return Depends(_RoleCheck(frozenset(roles)))


def _checks_of(route: object) -> list[_RoleCheck]:
    dependencies = [each.dependency for each in getattr(route, "dependencies", ())]
    return [check for check in dependencies if isinstance(check, _RoleCheck)]


def declared_roles(route: object) -> frozenset[str] | None:
    """Who may use the route: nobody if it does not say, and None if it needs no role."""
    checks = _checks_of(route)
    if any(check is _PUBLIC for check in checks):
        return None
    return frozenset.intersection(*(check.roles for check in checks)) if checks else frozenset()


async def refuse_undeclared(request: Request) -> None:
    if not _checks_of(request.scope["route"]):
        raise HTTPException(403, "This route declares no roles, so nobody may use it; add require_role.")


class Throttle(Protocol):
    async def admit(self, client: str, name: str) -> str | None:
        """A ticket for this try, or None if there were too many."""

    async def forgive(self, ticket: str) -> None:
        """Only the one try: a user's own login must not wipe out their guesses at another's."""


class MemoryThrottle:
    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._tries: dict[str, tuple[float, str]] = {}

    async def admit(self, client: str, name: str) -> str | None:
        now_s = self._clock()
        self._tries = {ticket: each for ticket, each in self._tries.items() if each[0] > now_s - WINDOW_S}
        own = sum(who == client for _at, who in self._tries.values())
        if own >= MOST_TRIES_FOR_EACH_CLIENT or len(self._tries) >= MOST_TRIES:
            return None
        ticket = secrets.token_hex(8)
        self._tries[ticket] = (now_s, client)
        return ticket

    async def forgive(self, ticket: str) -> None:
        self._tries.pop(ticket, None)
