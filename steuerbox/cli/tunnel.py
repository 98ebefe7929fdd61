"""`steuerbox tunnel`: the channel for any TCP client."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clscore.cli import run_service
from clscore.errors import InputError

if TYPE_CHECKING:
    from clscore.channel.settings import ChannelSettings

log = logging.getLogger(__name__)

_QUIRKS = "Differences between gateways"


def register(app: typer.Typer) -> None:
    app.command()(tunnel)


def tunnel(
    gateway: Annotated[str, typer.Option(metavar="HOST:PORT", help="The gateway's CLS port.")],
    target: Annotated[str, typer.Option(metavar="HOST:PORT", help="The backend, as in the proxy profile.")],
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where local clients connect.")],
    cert: Annotated[Path, typer.Option(metavar="PEM", help="The box's HAN certificate.")],
    key: Annotated[Path, typer.Option(metavar="PEM", help="Its private key.")],
    gateway_cert: Annotated[Path, typer.Option(metavar="PEM", help="The gateway's certificate, to pin.")],
    mode: Annotated[str, typer.Option(help="How the channel is opened.")] = "hks3",
    linger_s: Annotated[
        float, typer.Option(help="Quiet seconds before a client's half-close is passed to the gateway.")
    ] = 2.0,
    handshake_timeout_s: Annotated[float, typer.Option(help="The wait for each step with the gateway.")] = 10,
    target_timeout_s: Annotated[float, typer.Option(help="The wait for it to reach the target.")] = 30,
    method: Annotated[
        str, typer.Option(metavar="HEX", help="The SOCKS method byte: 86 or 06.", rich_help_panel=_QUIRKS)
    ] = "86",
    framing: Annotated[
        str, typer.Option(help="always, handshake or never.", rich_help_panel=_QUIRKS)
    ] = "always",
    option_request: Annotated[
        str, typer.Option(metavar="HEX", help="Bytes to send in the option phase.", rich_help_panel=_QUIRKS)
    ] = "",
    option_reply_bytes: Annotated[
        int | None, typer.Option(help="The length of its answer, if another.", rich_help_panel=_QUIRKS)
    ] = None,
) -> None:
    """Open a channel through the gateway for each TCP connection to --listen."""
    try:
        method_byte = int(method, 16)
    except ValueError:
        raise InputError(f"--method: must be a byte in hexadecimal, such as 86 (found {method!r})") from None
    settings = _checked(
        mode=mode,
        gateway=gateway,
        target=target,
        cert=cert,
        key=key,
        gateway_cert=gateway_cert,
        method=method_byte,
        framing=framing,
        option_request=option_request,
        option_reply_bytes=option_reply_bytes,
        handshake_timeout_s=handshake_timeout_s,
        target_timeout_s=target_timeout_s,
    )
    if not 0 < linger_s <= 3600:
        raise InputError(f"--linger-s: must be more than 0 and at most 3600 (found {linger_s:g})")
    run_service(_serve(settings, listen, linger_s))


def _checked(**flags: object) -> "ChannelSettings":
    from pydantic import ValidationError

    from clscore.channel.settings import ChannelSettings
    from clscore.validation import explain

    try:
        return ChannelSettings.model_validate(flags)
    except ValidationError as error:
        findings = (line.partition(":") for line in explain(error))
        lines = (f"--{key.replace('_', '-')}:{text}" if text else key for key, _, text in findings)
        raise InputError("\n".join(lines)) from None


async def _serve(settings: "ChannelSettings", listen: str, linger_s: float) -> None:
    import asyncio
    import ipaddress

    from clscore.address import Address
    from clscore.channel.dialer import Dialer
    from clscore.channel.tunnel import open_tunnel

    try:
        wanted = Address.parse(listen)
    except ValueError as error:
        raise InputError(f"--listen: {error} (found {listen!r})") from None
    async with open_tunnel(Dialer(settings), wanted, linger_s) as address:
        log.info("listening on %s, for %s through the gateway %s", address, settings.target, settings.gateway)
        if not ipaddress.ip_address(address.host).is_loopback:
            log.warning("whoever reaches %s can use the channel in this box's name", address)
        await asyncio.Event().wait()
