"""Making, changing and removing users and API tokens."""

import re
import secrets
from datetime import datetime
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, model_validator
from sqlalchemy import Connection, delete, insert, select, update

from clscore.messages.base import Name
from clscore.times import Instant, utc_now
from emt_backend.access.audit import audit
from emt_backend.access.callers import Caller, Role
from emt_backend.access.tables import sessions, tokens, users
from emt_backend.boxes.tables import ALL
from emt_backend.core.errors import RuleViolation
from steuerbox_web.auth import digest
from steuerbox_web.i18n import N_

SHORTEST_PASSWORD, LONGEST_PASSWORD = 12, 200
ACCOUNT_NAME = re.compile(r"^[a-z0-9][a-z0-9._@-]{0,63}$")

AccountName = Annotated[str, StringConstraints(pattern=ACCOUNT_NAME.pattern)]
Password = Annotated[str, StringConstraints(min_length=SHORTEST_PASSWORD, max_length=LONGEST_PASSWORD)]


class Grant(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    role: Role
    groups: list[Name] = Field(default=[ALL], min_length=1, max_length=100)
    """Only boxes in these groups can be seen and steered. An administrator has `all`."""

    @model_validator(mode="after")
    def _administrators_have_all(self) -> Self:
        # They could give themselves any group, so a limit would only pretend.
        if self.role == Role.ADMINISTRATOR and ALL not in self.groups:
            raise ValueError("an administrator cannot be limited to groups")
        return self


class User(BaseModel):
    name: str
    role: Role
    groups: list[str]
    created_at: datetime
    logged_in_at: datetime | None


class TokenRequest(Grant):
    name: AccountName
    """Says what the token is for; the audit log shows it as `token:NAME`."""
    until: Instant | None = None
    """Without it, the token works until it is revoked."""


class Token(BaseModel):
    name: str
    role: Role
    groups: list[str]
    created_at: datetime
    created_by: str
    until: datetime | None
    used_at: datetime | None


def list_users(connection: Connection) -> list[User]:
    return [User.model_validate(row) for row in connection.execute(select(users).order_by("name")).mappings()]


def save_user(
    connection: Connection, caller: Caller, name: str, grant: Grant, password_hash: str | None
) -> None:
    """Without `password_hash`, a known user keeps theirs. A new password ends their sessions."""
    if name == Role.ADMINISTRATOR:
        raise RuleViolation(N_("The name %(name)s is kept for the token of the configuration."), name=name)
    rights = {"role": grant.role, "groups": sorted(set(grant.groups))}
    values = rights | ({"password_hash": password_hash} if password_hash else {})
    if connection.execute(update(users).where(users.c.name == name).values(values)).rowcount:
        audit(connection, caller, "user.change", name, **rights, new_password=bool(password_hash))
    elif password_hash:
        connection.execute(insert(users).values(name=name, created_at=utc_now(), **values))
        audit(connection, caller, "user.add", name, **rights)
    else:
        raise RuleViolation(N_("A new user needs a password."))


def set_password(connection: Connection, caller: Caller, name: str, password_hash: str) -> bool:
    change = update(users).where(users.c.name == name).values(password_hash=password_hash)
    if found := bool(connection.execute(change).rowcount):
        audit(connection, caller, "user.password", name)
    return found


def remove_user(connection: Connection, caller: Caller, name: str) -> bool:
    connection.execute(delete(sessions).where(sessions.c.name == name))
    if found := bool(connection.execute(delete(users).where(users.c.name == name)).rowcount):
        audit(connection, caller, "user.remove", name)
    return found


def list_tokens(connection: Connection) -> list[Token]:
    rows = connection.execute(select(tokens).order_by("name")).mappings()
    return [Token.model_validate(row) for row in rows]


def create_token(connection: Connection, caller: Caller, request: TokenRequest) -> str:
    """Returns the secret, of which only a hash is kept."""
    now = utc_now()
    if request.until and request.until <= now:
        raise RuleViolation(N_("The end (until) lies in the past."))
    if connection.scalar(select(tokens.c.name).where(tokens.c.name == request.name)):
        raise RuleViolation(N_("There is a token named %(name)s already."), name=request.name)
    secret = f"emt_{secrets.token_urlsafe(32)}"
    rights = {"role": request.role, "groups": sorted(set(request.groups)), "until": request.until}
    origin = {"created_at": now, "created_by": caller.name}
    connection.execute(insert(tokens).values(name=request.name, sha256=digest(secret), **rights, **origin))
    audit(connection, caller, "token.create", request.name, **rights)
    return secret


def revoke_token(connection: Connection, caller: Caller, name: str) -> bool:
    if found := bool(connection.execute(delete(tokens).where(tokens.c.name == name)).rowcount):
        audit(connection, caller, "token.revoke", name)
    return found
