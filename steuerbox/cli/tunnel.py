"""`steuerbox tunnel`: the channel for any TCP client."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clscore.cli import run_service
from clscore.errors import InputError

if TYPE_CHECKING:
    from clscore.address import Address
    from clscore.channel.settings import ChannelSettings

log = logging.getLogger(__name__)

_QUIRKS = "Differences between gateways"


def register(app: typer.Typer) -> None:
    app.command()(tunnel)


def tunnel(
    cert: Annotated[Path, typer.Option(metavar="PEM", help="The box's HAN certificate.")],
    key: Annotated[Path, typer.Option(metavar="PEM", help="Its private key.")],
    gateway_cert: Annotated[Path, typer.Option(metavar="PEM", help="The gateway's certificate, to pin.")],
    mode: Annotated[
        str, typer.Option(help="Who dials: the box (hks3, sni) or the gateway (hks4, hks5).")
    ] = "hks3",
    gateway: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="The gateway's CLS port; for hks3 and sni.")
    ] = None,
    target: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="The backend, as in the proxy profile; for hks3 and sni."),
    ] = None,
    accept: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where the gateway dials in; for hks4 and hks5.")
    ] = None,
    listen: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Where local clients connect.")
    ] = None,
    connect: Annotated[
        str | None,
        typer.Option(
            metavar="HOST:PORT", help="Instead of --listen: a local server, for the backend's side to reach."
        ),
    ] = None,
    tls13: Annotated[bool, typer.Option("--tls13", help="Offer TLS 1.3 beside 1.2.")] = False,
    linger_s: Annotated[
        float, typer.Option(help="Quiet seconds before a client's half-close is passed to the gateway.")
    ] = 2.0,
    handshake_timeout_s: Annotated[float, typer.Option(help="The wait for each step with the gateway.")] = 10,
    target_timeout_s: Annotated[
        float, typer.Option(help="The wait for it to reach the target, or dial in.")
    ] = 30,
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
    """Open a channel through the gateway for each TCP connection to --listen, or to a local server."""
    from clscore.channel.settings import ChannelSettings
    from clscore.config import checked_flags

    try:
        method_byte = int(method, 16)
    except ValueError:
        raise InputError(f"--method: must be a byte in hexadecimal, such as 86 (found {method!r})") from None
    settings = checked_flags(
        ChannelSettings,
        mode=mode,
        gateway=gateway,
        target=target,
        accept=accept,
        tls13=tls13,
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
    if (listen is None) == (connect is None):
        raise InputError("give either --listen, for local clients, or --connect, for a local server")
    local = _parsed("--connect", connect) if listen is None else _parsed("--listen", listen)
    if listen is None and local.port == 0:
        raise InputError("--connect: must have a port from 1 to 65535")
    run_service(_serve(settings, local, linger_s, to_server=listen is None))


def _parsed(flag: str, text: str | None) -> "Address":
    from clscore.address import Address

    try:
        return Address.parse(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error} (found {text!r})") from None


async def _serve(settings: "ChannelSettings", local: "Address", linger_s: float, *, to_server: bool) -> None:
    import asyncio
    import contextlib
    import ipaddress

    from clscore.channel.acceptor import Acceptor
    from clscore.channel.source import channel_source
    from clscore.channel.tunnel import offer_server, open_tunnel

    async with contextlib.aclosing(channel_source(settings, one_at_a_time=False)) as source:
        way = f"{settings.target} through the gateway {settings.gateway}"
        if isinstance(source, Acceptor):
            await source.listen()
            way = f"channels that the gateway opens to {source.address}"
        if to_server:
            log.info("offering %s, for %s", local, way)
            return await offer_server(source, local, linger_s, standing=not isinstance(source, Acceptor))
        async with open_tunnel(source, local, linger_s) as address:
            log.info("listening on %s, for %s", address, way)
            if not ipaddress.ip_address(address.host).is_loopback:
                log.warning("whoever reaches %s can use the channel in this box's name", address)
            await asyncio.Event().wait()
