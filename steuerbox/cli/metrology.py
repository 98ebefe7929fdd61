"""`steuerbox metrology key`, `check` and `accept`."""

import contextlib
from pathlib import Path
from typing import Annotated

import typer

from clscore.errors import Failure, InputError

ConfigFile = Annotated[Path, typer.Option(metavar="FILE", help="The box's TOML configuration.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="The key that signs records, and the seal on code and parameters.")
    group.command()(key)
    group.command()(check)
    group.command()(accept)
    app.add_typer(group, name="metrology", no_args_is_help=True)


def key(config: ConfigFile) -> None:
    """Print the public key, for the enrolment and for customers. Makes the key if there is none."""
    from clscore.config import load_config
    from steuerbox.config.box import BoxConfig
    from steuerbox.metrology.key import BoxKey

    settings = load_config(config, BoxConfig)
    with contextlib.closing(BoxKey(settings.metrology, settings.state_dir)) as box_key:
        print(box_key.signer().public.der.hex())


def check(config: ConfigFile) -> None:
    """Say whether the seal is whole, and exit with 1 if it is not. Stop the box first."""
    from clscore.config import load_config
    from steuerbox.config.box import BoxConfig
    from steuerbox.metrology.acceptance import read_seal

    if (cause := read_seal(load_config(config, BoxConfig)).mismatch) is not None:
        raise Failure(f"the seal is broken: {cause}")
    print("The seal is whole.")


def accept(
    config: ConfigFile,
    by: Annotated[str, typer.Option(metavar="NAME", help="Who answers for the change.")],
    reason: Annotated[str, typer.Option(metavar="TEXT", help="Why it was made.")],
    upgrade_from: Annotated[
        str | None,
        typer.Option(
            metavar="HASH", help="Accept only new code, and only if the seal was whole for this one."
        ),
    ] = None,
) -> None:
    """Accept changed parameters or code, with an entry in the logbook. Stop the box first."""
    from clscore.config import load_config
    from steuerbox.config.box import BoxConfig
    from steuerbox.metrology.acceptance import accept_changes, accept_upgrade

    if not all(text.strip() and len(text) <= 200 and text.isprintable() for text in (by, reason)):
        raise InputError("--by and --reason must each be one line of 1 to 200 characters")
    settings = load_config(config, BoxConfig)
    if upgrade_from is None:
        seal, change = accept_changes(settings, by, reason)
    else:
        seal, change = accept_upgrade(settings, upgrade_from, by, reason)
    print(f"Accepted: {change}." if change else "The seal is whole; there is nothing to accept.")
    print(f"Code:       {seal.code_sha256}\nParameters: {seal.parameters_sha256}")
