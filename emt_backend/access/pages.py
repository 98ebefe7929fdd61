"""The pages for users, API tokens, the audit log, and one's own password."""

import asyncio
from typing import Any

from fastapi import APIRouter, HTTPException, Request, Response
from pydantic import ValidationError

from emt_backend.access import accounts
from emt_backend.access.accounts import (
    ACCOUNT_NAME,
    LONGEST_PASSWORD,
    SHORTEST_PASSWORD,
    AccountName,
    Grant,
    TokenRequest,
)
from emt_backend.access.audit import read_audit
from emt_backend.access.callers import Role
from emt_backend.access.guards import ADMIN, EVERY_ROLE, TheCaller
from emt_backend.access.logins import Accounts, DatabaseThrottle
from emt_backend.access.routes import EntryId
from emt_backend.boxes.enrolment import field_rule
from emt_backend.boxes.enrolment_file import split_names
from emt_backend.boxes.tables import ALL
from emt_backend.core.errors import RuleViolation
from emt_backend.core.fleet import Fleet
from emt_backend.core.web import ROWS_ON_A_PAGE, Search, TheFleet, explained
from steuerbox_web.forms import WHOLE_FORM, Form
from steuerbox_web.i18n import N_, _
from steuerbox_web.pages import NavEntry, redirect, render
from steuerbox_web.passwords import hash_password

NAVIGATION = [
    NavEntry(N_("Access"), "/access", icon="key", order=80, roles=(Role.ADMINISTRATOR,)),
    NavEntry(N_("Account"), "/account", icon="user", order=90, also=("/api-docs",)),
]
router = APIRouter(include_in_schema=False)


@router.get("/access", dependencies=[ADMIN])
async def show_users(request: Request, fleet: TheFleet, edit: str = "") -> Response:
    users = await fleet.database.read(accounts.list_users)
    chosen = [
        dict(user) | {"groups": ", ".join(user.groups), "known": True} for user in users if user.name == edit
    ]
    return render(
        request,
        "operator/access/users.html",
        users=users,
        form=Form(chosen[0] if chosen else {"role": Role.VIEWER}),
    )


@router.post("/access", dependencies=[ADMIN])
async def save_user(request: Request, fleet: TheFleet, caller: TheCaller) -> Response:
    form, users = await Form.read(request), await fleet.database.read(accounts.list_users)
    name, grant, is_known = _read_name(form), _read_grant(form), form.flag("known")
    password_hash = await _read_password(form, required=not is_known)
    if not is_known and any(user.name == name for user in users):
        form.reject("name", _("There is a user with this name already."))
    if name and grant and not form.errors:
        try:
            await fleet.database.write(accounts.save_user, caller, name, grant, password_hash)
            return redirect("/access")
        except RuleViolation as refusal:
            form.reject(WHOLE_FORM, explained(refusal))
    return render(request, "operator/access/users.html", 422, users=users, form=form)


@router.post("/access/users/{name}/remove", dependencies=[ADMIN])
async def remove_user(fleet: TheFleet, caller: TheCaller, name: AccountName) -> Response:
    await fleet.database.write(accounts.remove_user, caller, name)
    return redirect("/access")


@router.get("/access/tokens", dependencies=[ADMIN])
async def show_tokens(request: Request, fleet: TheFleet) -> Response:
    return await _tokens_page(request, fleet, Form({"role": Role.VIEWER}))


@router.post("/access/tokens", dependencies=[ADMIN])
async def create_token(request: Request, fleet: TheFleet, caller: TheCaller) -> Response:
    form = await Form.read(request)
    name, grant, until = _read_name(form), _read_grant(form), form.moment("until", required=False)
    if name and grant and not form.errors:
        try:
            secret = await fleet.database.write(
                accounts.create_token, caller, TokenRequest(name=name, until=until, **dict(grant))
            )
            return await _tokens_page(request, fleet, Form({"role": Role.VIEWER}), secret)
        except RuleViolation as refusal:
            form.reject(WHOLE_FORM, explained(refusal))
    return await _tokens_page(request, fleet, form)


@router.post("/access/tokens/{name}/revoke", dependencies=[ADMIN])
async def revoke_token(fleet: TheFleet, caller: TheCaller, name: AccountName) -> Response:
    await fleet.database.write(accounts.revoke_token, caller, name)
    return redirect("/access/tokens")


@router.get("/access/audit", dependencies=[ADMIN])
async def show_audit(request: Request, fleet: TheFleet, q: Search = "", before: EntryId = None) -> Response:
    entries = await fleet.database.read(read_audit, q.strip(), ROWS_ON_A_PAGE + 1, before)
    return render(
        request,
        "operator/access/audit.html",
        entries=entries[:ROWS_ON_A_PAGE],
        has_older=len(entries) > ROWS_ON_A_PAGE,
    )


@router.get("/account", dependencies=[EVERY_ROLE])
async def show_account(request: Request, caller: TheCaller) -> Response:
    return render(request, "operator/access/account.html", form=Form(), has_password=_is_user(caller.name))


@router.post("/account", dependencies=[EVERY_ROLE])
async def change_password(request: Request, fleet: TheFleet, caller: TheCaller) -> Response:
    if not _is_user(caller.name):
        raise HTTPException(422, _("You are logged in by a token, which has no password."))
    form, throttle = await Form.read(request), DatabaseThrottle(fleet.database)
    current = form.values.pop("current", "")
    if (ticket := await throttle.admit(request.client.host if request.client else "", caller.name)) is None:
        raise HTTPException(429, _("Too many tries. Wait a minute, then try again."))
    if await Accounts(fleet).by_password(caller.name, current):
        await throttle.forgive(ticket)
    else:
        form.reject("current", _("That is not right. Please try again."))
    if form.values.pop("repeated", "") != form.values.get("password", ""):
        form.reject("repeated", _("The two passwords differ."))
    if (password_hash := await _read_password(form, required=True)) is None:
        return render(request, "operator/access/account.html", 422, form=form, has_password=True)
    await fleet.database.write(accounts.set_password, caller, caller.name, password_hash)
    return redirect("/login")


def _is_user(name: str) -> bool:
    return name != Role.ADMINISTRATOR and ACCOUNT_NAME.fullmatch(name) is not None


async def _tokens_page(request: Request, fleet: Fleet, form: Form, secret: str | None = None) -> Response:
    values: dict[str, Any] = {"tokens": await fleet.database.read(accounts.list_tokens), "secret": secret}
    return render(request, "operator/access/tokens.html", 422 if form.errors else 200, form=form, **values)


def _read_name(form: Form) -> str | None:
    if ACCOUNT_NAME.fullmatch(name := form.values.get("name", "").strip().lower()):
        return name
    form.reject("name", _("Use up to 64 letters without umlauts, digits or . _ @ -"))
    return None


def _read_grant(form: Form) -> Grant | None:
    role = form.choice("role", list(Role))
    try:
        return Grant.model_validate(
            {"role": role, "groups": split_names(form.values.get("groups", "")) or [ALL]}
        )
    except ValidationError as error:
        if role:
            is_malformed = error.errors()[0]["loc"]
            form.reject(
                "groups", field_rule("groups") if is_malformed else _("An administrator has all groups.")
            )
        return None


async def _read_password(form: Form, *, required: bool) -> str | None:
    """Its hash. The password leaves the form, so that no page shows it again."""
    password = form.values.pop("password", "")
    if (password or required) and not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        form.reject(
            "password", _("Use %(low)s to %(high)s characters.", low=SHORTEST_PASSWORD, high=LONGEST_PASSWORD)
        )
    return await asyncio.to_thread(hash_password, password) if password and not form.errors else None
