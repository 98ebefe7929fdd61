"""`emt-backend init`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from emt_backend.cli._options import ConfigFile


def register(app: typer.Typer) -> None:
    app.command()(init)


def init(
    config_file: ConfigFile,
    state_dir: Annotated[
        Path | None, typer.Option(metavar="DIR", help="For the database. Default: state, beside FILE.")
    ] = None,
    gateways: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Where gateways connect.")
    ] = "127.0.0.1:8883",
    web: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where pages are served.")] = "127.0.0.1:8080",
) -> None:
    """Write a configuration that starts, with stand-ins for the certificates that are not in pki/ yet."""
    from emt_backend.core.first_config import write_first_config

    written = write_first_config(config_file, state_dir, gateways, web)
    print(*written, sep="\n")
    if len(written) > 1:
        print("No gateway can connect until you replace the stand-ins in pki/.", file=sys.stderr)
    print(f"Start with: emt-backend run --config {config_file}", file=sys.stderr)
