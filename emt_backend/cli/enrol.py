"""`emt-backend enrol`"""

from pathlib import Path
from typing import Annotated

import typer

from clscore.errors import InputError
from clscore.files import read_text
from emt_backend.cli._options import ConfigFile

_MAX_SECRET_FILE_BYTES = 2**20
_NAME_RULE = "must be 1 to 64 letters, digits, - or _, and begin with a letter or digit"
_RULES = {
    "gateway_id": f"--gateway {_NAME_RULE}; leave out .SMGW",
    "groups": f"--group {_NAME_RULE}; a box has at most 100 groups",
    "minimum_w": "--minimum-w must be between 0 and 1,000,000,000 W",
    "secret": "--secret-file must hold one word of 16 to 200 ASCII characters",
}


def register(app: typer.Typer) -> None:
    app.command()(enrol)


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
    minimum_w: Annotated[float | None, typer.Option(metavar="WATTS", help="The site's §14a minimum.")] = None,
    group: Annotated[list[str] | None, typer.Option(metavar="NAME", help="A group; may be repeated.")] = None,
) -> None:
    """Enrol a box, or change its enrolment, and print its id and secret as JSON. Needs no restart."""
    from pydantic import ValidationError

    from emt_backend.broker.logins import is_box_id
    from emt_backend.config import load_backend_config
    from emt_backend.fleet.enrolment import Enrolment, enrol_offline

    if secret_file and without_secret:
        raise InputError("give either --secret-file or --without-secret")
    secret = read_text(secret_file, _MAX_SECRET_FILE_BYTES).strip() if secret_file else None
    try:
        enrolment = Enrolment(
            gateway_id=gateway,
            secret=secret,
            without_secret=without_secret,
            minimum_w=minimum_w,
            groups=group or [],
        )
    except ValidationError as error:
        raise InputError(_RULES[str(error.errors()[0]["loc"][0])]) from None
    if box_id is not None and not is_box_id(box_id):
        raise InputError(f"--id {_NAME_RULE}")
    print(enrol_offline(load_backend_config(config_file), box_id or gateway, enrolment).model_dump_json())
