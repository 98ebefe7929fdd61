"""`clslab hardware`"""

from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    app.command()(hardware)


def hardware(config: Annotated[Path, typer.Option(metavar="FILE", help="The TOML configuration.")]) -> None:
    """Simulate the devices of one or more sites, and serve the lab's page and routes."""
    from clscore.cli import run_service
    from clscore.config import load_config
    from clslab.hardware.config import HardwareConfig
    from clslab.hardware.service import run_hardware

    run_service(run_hardware(load_config(config, HardwareConfig)))
