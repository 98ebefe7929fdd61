"""`emt-backend certificates`."""

from pathlib import Path
from typing import Annotated

import typer

_MOST_NAMED = 10


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Request the EMT's certificates, and roll them over.", no_args_is_help=True)
    group.command()(request)
    group.command()(finish)
    app.add_typer(group, name="certificates")


def request(
    name: Annotated[str, typer.Option(help="As registered with the sub-CA, such as Example.EMT.")],
    host: Annotated[str, typer.Option(help="The DNS name at which gateways reach the head end.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the keys and requests are written.")],
    curve: Annotated[str, typer.Option(metavar="NAME", help="The keys' curve.")] = "brainpoolP256r1",
    number: Annotated[int, typer.Option(min=0, max=10**9, help="Counts up with each renewal.")] = 1,
    test: Annotated[bool, typer.Option("--test", help="For the test PKI: O=SM-Test-PKI-DE.")] = False,
) -> None:
    """Make three keys and their requests: TLS, encryption and signature."""
    from emt_backend.gateways.certificate_requests import write_requests

    pki = "SM-Test-PKI-DE" if test else "SM-PKI-DE"
    print(*write_requests(out, name, host, curve=curve, number=number, pki=pki), sep="\n")


def finish(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The backend's TOML configuration.")],
    force: Annotated[bool, typer.Option("--force", help="Even if gateways need the old one.")] = False,
) -> None:
    """Replace the TLS certificate by the next one, once every gateway has connected with it."""
    import asyncio

    from clscore.channel.certificates import fingerprint
    from clscore.channel.home import promote
    from clscore.channel.tls import read_certificates
    from clscore.errors import Failure
    from emt_backend.core.config import load_backend_config
    from emt_backend.core.database import open_database
    from emt_backend.gateways.tables import boxes_without

    settings = load_backend_config(config)
    head_end = settings.headend
    if not force and head_end.next_cert.exists():
        with open_database(settings.database_url()) as database:
            wanted = fingerprint(read_certificates(head_end.next_cert)[0])
            behind = asyncio.run(database.read(boxes_without, wanted))
        if behind:
            raise Failure(
                f"boxes that last connected with another certificate: {len(behind)} "
                f"({', '.join(behind[:_MOST_NAMED])}); have their WAN profiles updated, or add --force"
            )
    promote(head_end.cert, head_end.key)
    print(f"{head_end.cert} is the new certificate.")
