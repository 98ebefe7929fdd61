"""`steuerbox password`"""

import sys
from typing import Annotated

import typer

from clscore.errors import InputError


def register(app: typer.Typer) -> None:
    @app.command()
    def password(
        installer: Annotated[bool, typer.Option("--installer", help="For the installer's login.")] = False,
    ) -> None:
        """Ask for a password, and print the line for the configuration's web section."""
        from clscore.files import decode_text
        from steuerbox_web.passwords import SHORTEST_PASSWORD, hash_password

        if sys.stdin.isatty():
            chosen = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
        else:
            chosen = decode_text(sys.stdin.buffer.read(4096), "standard input").partition("\n")[0]
        if len(chosen) < SHORTEST_PASSWORD:
            raise InputError(f"the password needs at least {SHORTEST_PASSWORD} characters")
        key = "installer_password_hash" if installer else "password_hash"
        print(f'{key} = "{hash_password(chosen)}"')
