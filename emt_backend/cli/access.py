"""`emt-backend user`, `emt-backend token` and `emt-backend audit`. None needs a restart."""

import sys
from typing import TYPE_CHECKING, Annotated

import typer

from clscore.errors import InputError
from emt_backend.cli._options import ConfigFile, transaction

if TYPE_CHECKING:
    from collections.abc import Iterable

    from pydantic import BaseModel

    from emt_backend.access.accounts import Grant

Name = Annotated[str, typer.Argument(metavar="NAME", help="Up to 64 letters, digits or . _ @ -")]
RoleName = Annotated[
    str, typer.Option("--role", metavar="ROLE", help="administrator, grid-operator, market-party or viewer.")
]
Groups = Annotated[
    list[str] | None, typer.Option("--group", metavar="NAME", help="Limits it to a group; may be repeated.")
]


def register(app: typer.Typer) -> None:
    users = typer.Typer(help="Add, change, list and remove the people who may log in.", no_args_is_help=True)
    users.command("add")(add_user)
    users.command("change")(change_user)
    users.command("password")(set_password)
    users.command("remove")(remove_user)
    users.command("list")(list_users)
    app.add_typer(users, name="user")
    tokens = typer.Typer(help="Make, list and revoke API tokens.", no_args_is_help=True)
    tokens.command("add")(add_token)
    tokens.command("revoke")(revoke_token)
    tokens.command("list")(list_tokens)
    app.add_typer(tokens, name="token")
    app.command("audit")(print_audit)


def add_user(config_file: ConfigFile, name: Name, role: RoleName, group: Groups = None) -> None:
    """Add a user. The password is asked for, or read from standard input."""
    _save_user(config_file, _checked(name), _grant(role, group), is_new=True)


def change_user(config_file: ConfigFile, name: Name, role: RoleName, group: Groups = None) -> None:
    """Replace a user's role and groups."""
    _save_user(config_file, _checked(name), _grant(role, group), is_new=False)


def set_password(config_file: ConfigFile, name: Name) -> None:
    """Set a user's password, which logs them out everywhere."""
    from emt_backend.access import accounts
    from emt_backend.access import callers as access

    name, password_hash = _checked(name), _ask_password()
    with transaction(config_file) as connection:
        _must_exist(accounts.set_password(connection, access.COMMAND_LINE, name, password_hash), "user", name)


def remove_user(config_file: ConfigFile, name: Name) -> None:
    """Remove a user. Tokens that they made stay valid."""
    from emt_backend.access import accounts
    from emt_backend.access import callers as access

    with transaction(config_file) as connection:
        _must_exist(accounts.remove_user(connection, access.COMMAND_LINE, _checked(name)), "user", name)


def list_users(config_file: ConfigFile) -> None:
    """Print each user as a line of JSON."""
    from emt_backend.access import accounts

    with transaction(config_file, writes=False) as connection:
        _print_lines(accounts.list_users(connection))


def add_token(
    config_file: ConfigFile,
    name: Name,
    role: RoleName,
    group: Groups = None,
    days: Annotated[int | None, typer.Option(min=1, max=36500, help="Ends it after so many days.")] = None,
) -> None:
    """Make an API token and print it. It cannot be shown again."""
    from datetime import timedelta

    from clscore.times import utc_now
    from emt_backend.access import accounts
    from emt_backend.access import callers as access

    until = utc_now() + timedelta(days=days) if days else None
    request = accounts.TokenRequest(name=_checked(name), until=until, **dict(_grant(role, group)))
    with transaction(config_file) as connection:
        secret = accounts.create_token(connection, access.COMMAND_LINE, request)
    print(secret)


def revoke_token(config_file: ConfigFile, name: Name) -> None:
    """Revoke an API token at once."""
    from emt_backend.access import accounts
    from emt_backend.access import callers as access

    with transaction(config_file) as connection:
        _must_exist(accounts.revoke_token(connection, access.COMMAND_LINE, _checked(name)), "token", name)


def list_tokens(config_file: ConfigFile) -> None:
    """Print each token, without its secret, as a line of JSON."""
    from emt_backend.access import accounts

    with transaction(config_file, writes=False) as connection:
        _print_lines(accounts.list_tokens(connection))


def print_audit(
    config_file: ConfigFile,
    search: Annotated[str, typer.Option(metavar="TEXT", help="Part of an actor, action or subject.")] = "",
    limit: Annotated[int, typer.Option(min=1, max=10**6, help="How many entries at most.")] = 100,
) -> None:
    """Print the audit log, newest first, each entry as a line of JSON."""
    from emt_backend.access.audit import read_audit

    with transaction(config_file, writes=False) as connection:
        _print_lines(read_audit(connection, search.encode(errors="replace").decode(), limit))


def _save_user(config_file: ConfigFile, name: str, grant: "Grant", *, is_new: bool) -> None:
    from emt_backend.access import accounts
    from emt_backend.access import callers as access

    password_hash = _ask_password() if is_new else None
    with transaction(config_file) as connection:
        is_known = any(user.name == name for user in accounts.list_users(connection))
        if is_new and is_known:
            raise InputError(f"there is a user {name} already; use `user change` or `user password`")
        _must_exist(is_new or is_known, "user", name)
        accounts.save_user(connection, access.COMMAND_LINE, name, grant, password_hash)


def _checked(name: str) -> str:
    from emt_backend.access.accounts import ACCOUNT_NAME

    if not ACCOUNT_NAME.fullmatch(name.lower()):
        raise InputError("NAME must be 1 to 64 letters without umlauts, digits or . _ @ -")
    return name.lower()


def _grant(role: str, groups: list[str] | None) -> "Grant":
    from pydantic import ValidationError

    from clscore.validation import explain
    from emt_backend.access.accounts import Grant

    try:
        return Grant.model_validate({"role": role} | ({"groups": groups} if groups else {}))
    except ValidationError as error:
        raise InputError("; ".join(explain(error))) from None


def _ask_password() -> str:
    """Returns its hash."""
    from clscore.files import decode_text
    from emt_backend.access.accounts import LONGEST_PASSWORD, SHORTEST_PASSWORD
    from steuerbox_web.passwords import hash_password

    if sys.stdin.isatty():
        password = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
    else:
        password = decode_text(sys.stdin.buffer.read(4096), "standard input").partition("\n")[0]
    if not SHORTEST_PASSWORD <= len(password) <= LONGEST_PASSWORD:
        raise InputError(f"the password needs {SHORTEST_PASSWORD} to {LONGEST_PASSWORD} characters")
    return hash_password(password)


def _must_exist(found: bool, what: str, name: str) -> None:
    if not found:
        raise InputError(f"there is no {what} {name}; `emt-backend {what} list` shows them all")


def _print_lines(entries: "Iterable[BaseModel]") -> None:
    for entry in entries:
        print(entry.model_dump_json())
