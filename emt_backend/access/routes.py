"""/api/v1/me, /api/v1/users, /api/v1/tokens and /api/v1/audit"""

import asyncio
from typing import Annotated

from fastapi import APIRouter, HTTPException, Query
from pydantic import BaseModel, Field

from emt_backend.access import accounts
from emt_backend.access.accounts import AccountName, Grant, Password, Token, TokenRequest, User
from emt_backend.access.audit import AuditEntry, read_audit
from emt_backend.access.callers import Role
from emt_backend.access.guards import ADMIN, EVERY_ROLE, TheCaller
from emt_backend.boxes.tables import ALL
from emt_backend.core.web import Search, TheFleet
from steuerbox_web.paging import Limit
from steuerbox_web.passwords import hash_password

router = APIRouter(prefix="/api/v1", tags=["access"])

EntryId = Annotated[int | None, Query(ge=0, le=2**53)]


class Me(BaseModel):
    name: str
    role: Role
    groups: list[str]


class UserChange(Grant):
    password: Password | None = Field(default=None, repr=False)
    """Needed for a new user. A new password ends the user's sessions."""


class NewToken(BaseModel):
    name: str
    token: str = Field(description="Only its hash is kept, so this is the one time that it is shown.")


@router.get("/me", dependencies=[EVERY_ROLE])
async def get_me(caller: TheCaller) -> Me:
    """Who the token or session belongs to."""
    return Me(name=caller.name, role=caller.role, groups=sorted(caller.groups or [ALL]))


@router.get("/users", dependencies=[ADMIN])
async def get_users(fleet: TheFleet) -> list[User]:
    """All users, by name."""
    return await fleet.database.read(accounts.list_users)


@router.put("/users/{name}", status_code=204, dependencies=[ADMIN])
async def put_user(fleet: TheFleet, caller: TheCaller, name: AccountName, change: UserChange) -> None:
    """Adds a user, or replaces their role and groups. It counts from their next request on."""
    password_hash = await asyncio.to_thread(hash_password, change.password) if change.password else None
    await fleet.database.write(accounts.save_user, caller, name, change, password_hash)


@router.delete("/users/{name}", status_code=204, dependencies=[ADMIN])
async def delete_user(fleet: TheFleet, caller: TheCaller, name: AccountName) -> None:
    """Removes a user and ends their sessions."""
    if not await fleet.database.write(accounts.remove_user, caller, name):
        raise HTTPException(404, "There is no user with this name.")


@router.get("/tokens", dependencies=[ADMIN])
async def get_tokens(fleet: TheFleet) -> list[Token]:
    """All API tokens, without their secrets."""
    return await fleet.database.read(accounts.list_tokens)


@router.post("/tokens", status_code=201, dependencies=[ADMIN])
async def post_token(fleet: TheFleet, caller: TheCaller, request: TokenRequest) -> NewToken:
    """Makes an API token with a role and groups of its own."""
    return NewToken(
        name=request.name, token=await fleet.database.write(accounts.create_token, caller, request)
    )


@router.delete("/tokens/{name}", status_code=204, dependencies=[ADMIN])
async def delete_token(fleet: TheFleet, caller: TheCaller, name: AccountName) -> None:
    """Revokes a token at once, with any session that was opened by it."""
    if not await fleet.database.write(accounts.revoke_token, caller, name):
        raise HTTPException(404, "There is no token with this name.")


@router.get("/audit", dependencies=[ADMIN])
async def get_audit(
    fleet: TheFleet,
    search: Search = "",
    limit: Limit = 100,
    before: EntryId = None,
) -> list[AuditEntry]:
    """Newest first. `search` is part of an actor, action or subject; `before` is an entry's id."""
    return await fleet.database.read(read_audit, search, limit, before)
