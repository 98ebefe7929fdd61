"""`steuerbox device`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Set up wallboxes, meters, inverters and batteries.", no_args_is_help=True)
    group.command()(probe)
    app.add_typer(group, name="device")


def probe(
    address: Annotated[str, typer.Argument(help="HOST, HOST:PORT, or a serial port such as /dev/ttyUSB0.")],
    unit: Annotated[
        int | None, typer.Option(metavar="ID", help="The Modbus unit id, if not the factory's.")
    ] = None,
    baud: Annotated[
        int | None, typer.Option(metavar="N", help="The serial port's speed, if not the factory's.")
    ] = None,
    serial_format: Annotated[
        str | None, typer.Option(metavar="8N1|8N2|8E1|8O1", help="If not the factory's.")
    ] = None,
    maps_dir: Annotated[
        Path | None,
        typer.Option(metavar="DIR", exists=True, file_okay=False, help="Also try your own register maps."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Say what answers at one address and what it reads, and print its configuration. Changes nothing."""
    import asyncio

    from clscore.errors import Failure
    from steuerbox.devices import search

    if sys.stderr.isatty():
        print(f"Asking {address}; this can take half a minute.", file=sys.stderr)
    result = asyncio.run(
        search.probe(address, unit=unit, baud=baud, serial_format=serial_format, maps_dir=maps_dir)
    )
    if as_json:
        print(json.dumps(result.as_data()))
    elif result.findings:
        sys.stdout.buffer.write(result.as_toml().encode())
    if not result.findings:
        raise Failure("\n  ".join([f"no known device answers at {address}", *result.causes]))
