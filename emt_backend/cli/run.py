"""`emt-backend run`"""

import typer

from clscore.cli import run_service
from emt_backend.cli._options import ConfigFile


def register(app: typer.Typer) -> None:
    app.command()(run)


def run(config_file: ConfigFile) -> None:
    """Run the backend: head end, broker, API and operator page."""
    from emt_backend.config import load_backend_config
    from emt_backend.service import run_backend

    run_service(run_backend(load_backend_config(config_file)))
