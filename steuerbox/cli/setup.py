"""`steuerbox init`, `backup` and `restore`."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from clscore.errors import InputError

Config = Annotated[Path, typer.Option(metavar="FILE", help="The box's TOML configuration.")]
PASSPHRASE_VARIABLE = "STEUERBOX_PASSPHRASE"


def register(app: typer.Typer) -> None:
    for command in init, backup, restore:
        app.command()(command)


def init(config: Config) -> None:
    """Set the box up by questions, or change its settings, and print the commissioning report."""
    import logging

    from steuerbox.setup.terminal import set_up
    from steuerbox_web.i18n import language

    locale = next(filter(None, map(os.environ.get, ("LC_ALL", "LC_MESSAGES", "LANG"))), "")
    language.set("de" if locale.startswith("de") else "en")
    logging.getLogger("steuerbox").setLevel(logging.ERROR)  # the report says it better
    config.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    raise typer.Exit(0 if set_up(config) else 1)


def backup(config: Config) -> None:
    """Write configuration, keys and records to standard output, under a passphrase. The box may run."""
    from steuerbox.setup.backup import write_backup

    if sys.stdout.isatty():
        raise InputError("the backup goes to standard output; add > FILE")
    made = write_backup(config, sys.stdout.buffer, _passphrase(twice=True))
    sys.stdout.buffer.flush()
    print(f"The backup of {made.id} is complete.", file=sys.stderr)


def restore(config: Config) -> None:
    """Restore the backup on standard input to a box that is not set up."""
    from steuerbox.setup.backup import restore_backup

    if sys.stdin.isatty():
        raise InputError("the backup comes from standard input; add < FILE")
    config.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
    made = restore_backup(config, sys.stdin.buffer, _passphrase(twice=False))
    print(f"Restored {made.id} as it was on {made.at:%Y-%m-%d %H:%M} UTC. Never start the old card again.")
    if not made.keeps_the_seal:
        print(
            f"It ran release {made.software}, so its seal is broken here; renew it on the installer's page."
        )


def _passphrase(*, twice: bool) -> str:
    import getpass

    if (given := os.environ.get(PASSPHRASE_VARIABLE)) is not None:
        return given
    try:
        Path("/dev/tty").open().close()
        typed = getpass.getpass("Passphrase: ")
        if twice and typed != getpass.getpass("Again: "):
            raise InputError("the two passphrases differ")
    except (OSError, EOFError):
        raise InputError(f"no passphrase was typed; without a terminal, set {PASSPHRASE_VARIABLE}") from None
    return typed
