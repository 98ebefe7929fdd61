"""`steuerbox certificates`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clscore.errors import InputError

if TYPE_CHECKING:
    from clscore.channel.settings import ChannelSettings
    from clscore.messages.certificates import Certificate
    from steuerbox.config.box import BoxConfig

Config = Annotated[Path, typer.Option(metavar="FILE", help="The box's TOML configuration.")]
Years = Annotated[int, typer.Option(min=1, max=30, help="How long the certificate is valid.")]
_CURVE_HELP = "The key's curve. Some gateways take only secp384r1."


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Make and renew the box's certificate for the gateway.", no_args_is_help=True)
    for command in make, renew, finish:
        group.command()(command)
    app.add_typer(group, name="certificates")


def make(
    name: Annotated[str, typer.Option(help="The certificate's name, such as the box's id.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where box.crt and box.key are written.")],
    curve: Annotated[str, typer.Option(metavar="NAME", help=_CURVE_HELP)] = "brainpoolP256r1",
    years: Years = 7,
) -> None:
    """Make a key and a self-signed certificate for the home network."""
    from steuerbox.integrations.backend.identity import make_identity

    _show(out / "box.crt", make_identity(name, out / "box.crt", out / "box.key", curve=curve, years=years))


def renew(
    config: Config,
    curve: Annotated[str | None, typer.Option(metavar="NAME", help=_CURVE_HELP)] = None,
    years: Years = 7,
) -> None:
    """Make the next key and certificate. The box changes over by itself once the gateway has them."""
    from clscore.channel.certificates import successor
    from clscore.config import load_config
    from steuerbox.config.box import BoxConfig
    from steuerbox.integrations.backend.identity import renew_identity

    channel = _channel_of(load_config(config, BoxConfig), config)
    _show(successor(channel.cert), renew_identity(channel, curve=curve, years=years))


def finish(
    config: Config,
    force: Annotated[bool, typer.Option("--force", help="Without proof that the gateway takes it.")] = False,
) -> None:
    """Replace the old key and certificate by the next ones, once the running box uses them."""
    import asyncio

    from clscore.channel.home import next_pair, promote
    from clscore.config import load_config
    from clscore.errors import Failure
    from steuerbox.config.box import BoxConfig
    from steuerbox.doctor.report import ask_service

    settings = load_config(config, BoxConfig)
    channel = _channel_of(settings, config)
    if not force and next_pair(channel.cert, channel.key):
        report = asyncio.run(ask_service(settings.state_dir))
        if report is None or not report.uses_next_certificate:
            raise Failure(
                "no running box is connected with the next certificate, so the old key is kept; "
                "wait until the gateway administrator has installed it, or add --force"
            )
    promote(channel.cert, channel.key)
    print(f"{channel.cert} is the new certificate.")


def _channel_of(settings: "BoxConfig", path: Path) -> "ChannelSettings":
    if settings.channel is None:
        raise InputError(f"{path}: has no [channel]; a box without a gateway needs no certificate")
    return settings.channel


def _show(path: Path, made: "Certificate") -> None:
    print(f"{path}: {made.name}, valid until {made.not_after:%Y-%m-%d}\nSHA-256 {made.fingerprint}")
    print("Send this file, never the key, to the gateway administrator for the HAN profile.")
