"""Logins, sessions and throttling in the database, so that every worker knows the same."""

import asyncio
import secrets
from datetime import timedelta

from sqlalchemy import ColumnElement, Connection, RowMapping, Table, delete, insert, or_, select, update

from clscore.times import utc_now
from emt_backend.access.accounts import ACCOUNT_NAME
from emt_backend.access.audit import audit
from emt_backend.access.callers import Caller, Role
from emt_backend.access.tables import installation, login_tries, sessions, tokens, users
from emt_backend.boxes.tables import ALL
from emt_backend.core.database import Database
from emt_backend.core.fleet import Fleet
from steuerbox_web.auth import MOST_TRIES, MOST_TRIES_FOR_EACH_CLIENT, WINDOW_S, Principal, SingleUser, digest
from steuerbox_web.passwords import password_matches
from steuerbox_web.sessions import MOST_FOR_EACH_USER, Session

SESSION_LIFETIME = timedelta(days=14)
TOKEN_PREFIX = "token:"
_USE_NOTED_EVERY = timedelta(minutes=10)
# Checked for an unknown name, so that the answer takes as long as for a known one.
_NOBODYS_HASH = f"scrypt$1${'0' * 32}${'0' * 64}"


class Accounts:
    """Users and API tokens. The token and password of the [web] section are an administrator's."""

    asks_name = True

    def __init__(self, fleet: Fleet) -> None:
        self._database = fleet.database
        self._configured = SingleUser(fleet.config.web, fleet.config.state_dir, Role.ADMINISTRATOR.value)

    async def by_token(self, token: str) -> Principal | None:
        return await self._configured.by_token(token) or await self._token(tokens.c.sha256 == digest(token))

    async def by_password(self, name: str, password: str) -> Principal | None:
        name = name.lower()
        if name in ("", Role.ADMINISTRATOR):
            name, principal = Role.ADMINISTRATOR, await self._configured.by_password(name, password)
        else:
            is_name = ACCOUNT_NAME.fullmatch(name)
            user = await self._database.read(_first, users, users.c.name == name) if is_name else None
            held = user["password_hash"] if user else _NOBODYS_HASH
            matches = await asyncio.to_thread(password_matches, password, held)
            principal = _principal(name, user, held) if user and matches else None
            # An unknown name may be a password in the wrong field.
            name = name if user else "(unknown)"
        if principal is None:
            await self._database.write(audit, name, "login.refused")
        return principal

    async def by_name(self, name: str) -> Principal | None:
        if name.startswith(TOKEN_PREFIX):
            return await self._token(tokens.c.name == name.removeprefix(TOKEN_PREFIX))
        if user := await self._database.read(_first, users, users.c.name == name):
            return _principal(name, user, user["password_hash"])
        return await self._configured.by_name(name)

    async def _token(self, chosen: ColumnElement[bool]) -> Principal | None:
        now = utc_now()
        is_valid = or_(tokens.c.until.is_(None), tokens.c.until > now)
        if (token := await self._database.read(_first, tokens, chosen & is_valid)) is None:
            return None
        if token["used_at"] is None or now - token["used_at"] > _USE_NOTED_EVERY:
            note = update(tokens).where(chosen).values(used_at=now)
            await self._database.write(lambda connection: connection.execute(note))
        return _principal(TOKEN_PREFIX + token["name"], token, token["sha256"])


def _first(connection: Connection, table: Table, chosen: ColumnElement[bool]) -> RowMapping | None:
    return connection.execute(select(table).where(chosen)).mappings().first()


def _principal(name: str, account: RowMapping, secret_hash: str) -> Principal:
    groups = None if ALL in account["groups"] else frozenset(account["groups"])
    return Principal(name, account["role"], digest(secret_hash), groups)


class DatabaseSessions:
    def __init__(self, database: Database) -> None:
        self._database = database
        with database.transaction(writes=False) as connection:
            self.cookie_name = f"emt-backend-{connection.scalar(select(installation.c.id))}"

    async def open(self, principal: Principal) -> str:
        cookie = secrets.token_urlsafe(32)
        await self._database.write(_open_session, principal, digest(cookie))
        return cookie

    async def find(self, cookie: str) -> Session | None:
        chosen = (sessions.c.sha256 == digest(cookie)) & (sessions.c.until > utc_now())
        row = await self._database.read(_first, sessions, chosen)
        return Session.model_validate(row) if row else None

    async def close(self, cookie: str) -> None:
        closing = delete(sessions).where(sessions.c.sha256 == digest(cookie))
        await self._database.write(lambda connection: connection.execute(closing))


def _open_session(connection: Connection, principal: Principal, sha256: str) -> None:
    now, name = utc_now(), principal.name
    own = select(sessions.c.sha256).where(sessions.c.name == name).order_by(sessions.c.until.desc())
    surplus = sessions.c.sha256.in_(own.offset(MOST_FOR_EACH_USER - 1))
    connection.execute(delete(sessions).where(surplus | (sessions.c.until <= now)))
    session = {"sha256": sha256, "name": name, "stamp": principal.stamp, "until": now + SESSION_LIFETIME}
    connection.execute(insert(sessions), session)
    connection.execute(update(users).where(users.c.name == name).values(logged_in_at=now))
    audit(connection, Caller(name, Role(principal.role)), "login")


class DatabaseThrottle:
    """Counts by address and by name, and never everybody together: one guesser must not lock out all."""

    def __init__(self, database: Database) -> None:
        self._database = database

    async def admit(self, client: str, name: str) -> str | None:
        return await self._database.write(_admit, client, digest(name.lower() or Role.ADMINISTRATOR))

    async def forgive(self, ticket: str) -> None:
        forgiving = delete(login_tries).where(login_tries.c.ticket == ticket)
        await self._database.write(lambda connection: connection.execute(forgiving))


def _admit(connection: Connection, client: str, name_sha256: str) -> str | None:
    connection.execute(select(installation).with_for_update())  # workers count one after the other
    now = utc_now()
    connection.execute(delete(login_tries).where(login_tries.c.at <= now - timedelta(seconds=WINDOW_S)))
    same_client, same_name = login_tries.c.client == client, login_tries.c.name_sha256 == name_sha256
    tries = connection.execute(select(same_client, same_name).where(same_client | same_name)).all()
    if sum(all(each) for each in tries) >= MOST_TRIES_FOR_EACH_CLIENT or len(tries) >= MOST_TRIES:
        return None
    ticket = secrets.token_hex(8)
    connection.execute(
        insert(login_tries).values(ticket=ticket, at=now, client=client, name_sha256=name_sha256)
    )
    return ticket
