"""`clslab demo`"""

from pathlib import Path
from typing import Annotated

import typer

from clslab.demo.options import MOST_BOXES, DemoOptions, Mode, SiteName


def register(app: typer.Typer) -> None:
    app.command()(demo)


def demo(
    state_dir: Annotated[
        Path, typer.Option(metavar="DIR", help="Keeps configuration, databases and logs for the next start.")
    ] = Path(".demo"),
    any_port: Annotated[
        bool, typer.Option("--any-port", help="Pick free ports, so that several demos can run at once.")
    ] = False,
    prices: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Replay this price file instead of generated prices.")
    ] = None,
    mode: Annotated[Mode, typer.Option(help="How a box reaches its gateway.")] = Mode.HKS3,
    boxes: Annotated[
        int, typer.Option(metavar="N", min=1, max=MOST_BOXES, help="How many sites, each with its own box.")
    ] = 1,
    site: Annotated[SiteName, typer.Option(help="What is installed at each site.")] = SiteName.WALLBOX,
) -> None:
    """Run backend, gateway, boxes and simulated hardware on this machine, until Ctrl-C."""
    from clscore.cli import run_service
    from clslab.demo.run import run_demo

    run_service(run_demo(DemoOptions(state_dir.absolute(), any_port, prices, mode, boxes, site)))
