"""`clslab gateway`: simulated smart meter gateways."""

from pathlib import Path
from typing import Annotated

import typer

from clscore.cli import run_service


def register(app: typer.Typer) -> None:
    app.command()(gateway)


def gateway(config: Annotated[Path, typer.Option(metavar="FILE", help="The gateways, in TOML.")]) -> None:
    """Play one or more smart meter gateways between boxes and a backend."""
    import asyncio

    from clscore.config import load_config
    from clslab.gateway.config import LabConfig
    from clslab.gateway.service import run_gateways

    async def serve() -> None:
        async with run_gateways(load_config(config, LabConfig)):
            await asyncio.Event().wait()

    run_service(serve())
