"""`emt-backend enrol`, `enrol-file` and `remove`"""

import sys
from pathlib import Path
from typing import Annotated

import typer

from clscore.errors import InputError
from clscore.files import read_bytes, read_text
from emt_backend.cli._options import ConfigFile, transaction

_MAX_SECRET_FILE_BYTES = 2**20
_NAME_RULE = "must be 1 to 64 letters, digits, - or _, and begin with a letter or digit"
_RULES = {
    "gateway_id": f"--gateway {_NAME_RULE}; leave out .SMGW",
    "groups": f"--group {_NAME_RULE}; a box has at most 100 groups",
    "grid_area": f"--grid-area {_NAME_RULE}",
    "feeder": f"--feeder {_NAME_RULE}",
    "": "--grid-area and --feeder must differ from each other and from all",
    "label": "--label must be one line of at most 200 characters",
    "minimum_w": "--minimum-w must be between 0 and 1,000,000,000 W",
    "records_key": "--records-key must be the digits that `steuerbox metrology key` prints",
    "secret": "--secret-file must hold one word of 16 to 200 ASCII characters",
}


def register(app: typer.Typer) -> None:
    app.command()(enrol)
    app.command()(enrol_file)
    app.command()(remove)


def enrol(
    config_file: ConfigFile,
    gateway: Annotated[str, typer.Option(metavar="ID", help="The gateway's id, as in its certificate.")],
    box_id: Annotated[
        str | None, typer.Option("--id", metavar="ID", help="The box's id. Default: the gateway's.")
    ] = None,
    secret_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The box's secret. Default: a new box gets a random one."),
    ] = None,
    without_secret: Annotated[
        bool, typer.Option("--without-secret", help="Trust the gateway's certificate alone, as for a bridge.")
    ] = False,
    records_key: Annotated[
        str | None, typer.Option(metavar="HEX", help="The key of its records. Default: the first it shows.")
    ] = None,
    minimum_w: Annotated[float | None, typer.Option(metavar="WATTS", help="The site's §14a minimum.")] = None,
    group: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A tag; may be repeated.")] = None,
    grid_area: Annotated[
        str | None, typer.Option(metavar="NAME", help="Its grid area, which is a group.")
    ] = None,
    feeder: Annotated[str | None, typer.Option(metavar="NAME", help="Its feeder, which is a group.")] = None,
    label: Annotated[str | None, typer.Option(metavar="TEXT", help="Such as the site's address.")] = None,
) -> None:
    """Enrol a box, or change its enrolment, and print its id and secret as JSON. Needs no restart."""
    from pydantic import ValidationError

    from emt_backend.boxes.enrolment import Enrolment, enrol_offline
    from emt_backend.broker.logins import is_box_id
    from emt_backend.core.config import load_backend_config

    if secret_file and without_secret:
        raise InputError("give either --secret-file or --without-secret")
    secret = read_text(secret_file, _MAX_SECRET_FILE_BYTES).strip() if secret_file else None
    try:
        enrolment = Enrolment(
            gateway_id=gateway,
            secret=secret,
            without_secret=without_secret,
            records_key=records_key,
            minimum_w=minimum_w,
            groups=group or [],
            grid_area=grid_area,
            feeder=feeder,
            label=label,
        )
    except ValidationError as error:
        raise InputError(_RULES[str(next(iter(error.errors()[0]["loc"]), ""))]) from None
    if box_id is not None and not is_box_id(box_id):
        raise InputError(f"--id {_NAME_RULE}")
    print(enrol_offline(load_backend_config(config_file), box_id or gateway, enrolment).model_dump_json())


def enrol_file(
    config_file: ConfigFile,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="CSV or xlsx, with a column named gateway.")],
    check_only: Annotated[bool, typer.Option("--check-only", help="Report, and change nothing.")] = False,
) -> None:
    """Enrol all boxes of a file, or none. Prints a report as CSV, with the secrets of new boxes."""
    from clscore.csv_export import CsvStyle
    from emt_backend.access.callers import COMMAND_LINE
    from emt_backend.boxes.enrolment_file import MAX_FILE_BYTES, import_enrolments, parse_enrolments

    parsed = parse_enrolments(read_bytes(file, MAX_FILE_BYTES), str(file))
    with transaction(config_file, writes=not check_only) as connection:
        report = import_enrolments(connection, COMMAND_LINE, parsed, check_only)
    print(report.as_csv(CsvStyle()), end="")
    if report.ignored_columns:
        print(f"{file}: these columns are not read: {report.ignored_columns}", file=sys.stderr)
    if refused := [row for row in report.rows if row.problem]:
        first = f"{file}, line {refused[0].line}: {refused[0].problem}"
        raise InputError(
            f"{first}\n{len(refused)} of {len(report.rows)} rows are refused, so nothing was imported"
        )


def remove(config_file: ConfigFile, box_id: Annotated[str, typer.Argument(metavar="ID")]) -> None:
    """Remove a box with its history. It keeps the commands that it holds, so end any limit first."""
    from emt_backend.access.callers import COMMAND_LINE
    from emt_backend.boxes.enrolment import remove_box
    from emt_backend.broker.logins import is_box_id

    with transaction(config_file) as connection:
        if not is_box_id(box_id) or not remove_box(connection, COMMAND_LINE, box_id):
            raise InputError(f"no box is enrolled as {box_id!r:.80}")
