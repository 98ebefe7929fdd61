"""`clslab gwa`: acts as the administrator of a running lab gateway."""

import json
from pathlib import Path
from typing import Annotated
from urllib.parse import quote

import typer

from clscore.errors import Failure, InputError

_Gateway = Annotated[str, typer.Argument(metavar="GATEWAY", help="The gateway's id.")]
_Config = Annotated[Path, typer.Option(metavar="FILE", help="The running lab gateway's configuration.")]
_OF_THE_DEMO = Path(".demo/gateway/config.toml")


def register(app: typer.Typer) -> None:
    gwa = typer.Typer(help="Act as the administrator of a running lab gateway.", no_args_is_help=True)
    gwa.command()(install)
    gwa.command()(switch)
    app.add_typer(gwa, name="gwa")


def install(
    gateway: _Gateway,
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="HAN, WAN and proxy profiles.")],
    config: _Config = _OF_THE_DEMO,
) -> None:
    """Install ordered profiles on the gateway."""
    from clscore.files import read_text
    from clscore.profiles.read import MAX_PROFILE_BYTES

    _post(
        config,
        gateway,
        "profiles",
        {"files": {str(each): read_text(each, MAX_PROFILE_BYTES) for each in files}},
    )


def switch(
    gateway: _Gateway,
    to: Annotated[str, typer.Option(metavar="NAME", help="The new administrator.")] = "other-gwa",
    fail: Annotated[
        bool, typer.Option("--fail", help="It does not answer, so the gateway falls back.")
    ] = False,
    config: _Config = _OF_THE_DEMO,
) -> None:
    """Change the gateway's administrator, which ends all its profiles."""
    _post(config, gateway, "switch", {"to": to, "reachable": not fail})


def _post(config: Path, gateway: str, action: str, body: object) -> None:
    import httpx

    from clscore.config import load_config
    from clslab.gateway.config import LabConfig

    if (gwa := load_config(config, LabConfig).gwa) is None:
        raise InputError(f"{config}: has no section [gwa], so its administrators cannot be reached")
    url = f"http://{gwa.listen}/gateways/{quote(gateway, safe='')}/{action}"
    headers = {"Authorization": f"Bearer {gwa.token}"}
    try:
        response = httpx.post(url, json=body, headers=headers, timeout=gwa.fallback_s + 30, trust_env=False)
        answer = response.json()
    except (httpx.HTTPError, ValueError) as error:
        raise Failure(
            f"no lab administrator answers on {gwa.listen} ({error}); is the lab running?"
        ) from None
    if not response.is_success:
        raise InputError(answer.get("detail"))
    print(json.dumps(answer))
