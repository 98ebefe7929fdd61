"""`emt-backend run`"""

from enum import StrEnum
from typing import Annotated

import typer

from clscore.cli import run_service
from clscore.errors import InputError
from emt_backend.cli._options import ConfigFile


class Role(StrEnum):
    HEADEND = "headend"
    WORKER = "worker"
    BROKER = "broker"


def register(app: typer.Typer) -> None:
    app.command()(run)


def run(
    config_file: ConfigFile,
    role: Annotated[Role | None, typer.Option(help="In a cluster: the part that this process is.")] = None,
    node: Annotated[
        str | None, typer.Option(metavar="NAME", help="With --role broker: which of cluster.nodes.")
    ] = None,
) -> None:
    """Run the backend: head end, broker, API and operator page."""
    from emt_backend.core.config import load_backend_config
    from emt_backend.runtime import service

    config = load_backend_config(config_file)
    if node is not None and role != Role.BROKER:
        raise InputError("--node goes with --role broker")
    if config.cluster is None:
        if role is not None:
            raise InputError(f"{config_file}: --role needs a [cluster] section; see docs/scaling.md")
        run_service(service.run_backend(config))
    elif role is None:
        raise InputError(f"{config_file}: describes a cluster, so give --role headend, worker or broker")
    elif role == Role.HEADEND:
        run_service(service.run_head_end(config))
    elif role == Role.WORKER:
        run_service(service.run_worker(config, config.cluster))
    elif node is not None and node in config.cluster.nodes:
        run_service(service.run_node(config, config.cluster, node))
    else:
        raise InputError(f"--role broker needs --node with one of: {', '.join(config.cluster.nodes)}")
