"""`steuerbox password`"""

import sys

import typer

from clscore.errors import InputError

_SHORTEST = 8


def register(app: typer.Typer) -> None:
    @app.command()
    def password() -> None:
        """Ask for a password, and print the line for the configuration's web section."""
        from clscore.files import decode_text
        from steuerbox_web.passwords import hash_password

        if sys.stdin.isatty():
            chosen = typer.prompt("Password", hide_input=True, confirmation_prompt=True, err=True)
        else:
            chosen = decode_text(sys.stdin.buffer.read(4096), "standard input").partition("\n")[0]
        if len(chosen) < _SHORTEST:
            raise InputError(f"the password needs at least {_SHORTEST} characters")
        print(f'password_hash = "{hash_password(chosen)}"')
