"""`clslab pki`: a test PKI."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from clslab.pki import LabPki

Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The PKI's folder.")]


def register(app: typer.Typer) -> None:
    group = typer.Typer(help="Run a test PKI with a root and a sub-CA.", no_args_is_help=True)
    for command in make, sign, revoke:
        group.command()(command)
    app.add_typer(group, name="pki")


def make(
    folder: Folder,
    gateway: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Also this gateway's certificates; repeatable.")
    ] = None,
    curve: Annotated[str, typer.Option(metavar="NAME", help="The curve of new keys.")] = "brainpoolP256r1",
) -> None:
    """Make what is missing: root, sub-CA, an EMT's pair, and a fresh revocation list."""
    from clslab.pki import LabPki

    pki = LabPki(folder, curve)
    pairs = [pki.root, pki.sub_ca, pki.emt()]
    pairs += [pair for each in gateway or () for pair in (pki.gateway(each), pki.gateway_han(each))]
    print(*(pair.cert for pair in pairs), pki.revoke(), sep="\n")


def sign(
    folder: Folder,
    requests: Annotated[list[Path], typer.Argument(metavar="REQUEST...", help="PKCS#10, in PEM or DER.")],
    days: Annotated[int, typer.Option(min=1, max=3650, help="How long they are valid.")] = 730,
) -> None:
    """Have the sub-CA issue a certificate for each request, written beside it as NAME.crt."""
    from clscore.files import write_atomically
    from clscore.issuing import refuse_to_overwrite

    pki = _existing(folder)
    issued = {request.with_suffix(".crt"): pki.sign(request, days) for request in requests}
    refuse_to_overwrite(*issued)
    for path, pem in issued.items():
        write_atomically(path, pem, 0o644)
        print(path)


def revoke(
    folder: Folder,
    certificates: Annotated[list[Path], typer.Argument(metavar="CERT...", help="Issued by the sub-CA.")],
) -> None:
    """Put certificates on the sub-CA's revocation list."""
    print(_existing(folder).revoke(*certificates))


def _existing(folder: Path) -> "LabPki":
    from clscore.errors import InputError
    from clslab.pki import LabPki

    if not (folder / "sub-ca.key").exists():
        raise InputError(f"{folder}: holds no test PKI; run `clslab pki make` first")
    return LabPki(folder)
