"""`steuerbox meter`."""

import json
import sys
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from steuerbox.devices.sml.registers import Registers


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Work with the utility's meter.", no_args_is_help=True)
    group.command()(read)
    app.add_typer(group, name="meter")


def read(
    file: Annotated[Path, typer.Argument(help="What the optical port sent, as bytes or hexadecimal text.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
) -> None:
    """Decode a recording of an SML meter: energy and power for each valid frame."""
    from clscore.errors import Failure
    from steuerbox.devices.sml.dump import read_dump
    from steuerbox.devices.sml.registers import PIN_HINT

    dump = read_dump(file)
    if as_json:
        print(json.dumps([_as_data(frame) for frame in dump.frames], default=float))
    elif dump.frames:
        print(_row("Frame", "Import (Wh)", "Export (Wh)", "Power (W)"))
        for number, frame in enumerate(dump.frames, start=1):
            print(_row(number, *map(_figure, (frame.import_wh, frame.export_wh, frame.power_w))))
    if not dump.frames:
        hint = (
            "centre the reading head" if dump.damaged else "record ten seconds of raw bytes at 9600 baud, 8N1"
        )
        raise Failure(f"{file}: holds no valid SML frame ({dump.damaged} damaged); {hint}")
    if dump.damaged:
        print(f"{file}: damaged frames were skipped: {dump.damaged}", file=sys.stderr)
    if dump.frames[-1].needs_pin:
        print(f"{file}: {PIN_HINT}", file=sys.stderr)


def _as_data(frame: "Registers") -> dict[str, Any]:
    from steuerbox.devices.sml.registers import EXPORT, IMPORT, POWER

    codes = {"import_wh": IMPORT, "export_wh": EXPORT, "power_w": POWER}
    sent = {key: frame.values.get(code) for key, code in codes.items()}
    used = {"import_wh": frame.import_wh, "export_wh": frame.export_wh, "power_w": frame.power_w}
    derived = {key: value for key, value in used.items() if value != sent[key]}
    return {**sent, "derived": derived} if derived else sent


def _figure(value: Decimal | None) -> str:
    return "-" if value is None else f"{value:f}"


def _row(number: object, *cells: str) -> str:
    return f"{number:>5}" + "".join(f"{cell:>15}" for cell in cells)
