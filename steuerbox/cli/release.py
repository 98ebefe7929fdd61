"""`steuerbox release`: keys and signed bundles for updates."""

import os
import sys
from pathlib import Path
from typing import Annotated

import typer

from clscore.errors import InputError

_PASSPHRASE = "STEUERBOX_RELEASE_PASSPHRASE"


def register(app: typer.Typer) -> None:
    release = typer.Typer(help="Make release keys and signed bundles for updates.", no_args_is_help=True)
    for command in key, fingerprint, bundle:
        release.command()(command)
    app.add_typer(release, name="release")


def key(name: Annotated[str, typer.Argument(help="Writes NAME.key and NAME.pub.")]) -> None:
    """Make a release key. With STEUERBOX_RELEASE_PASSPHRASE set, the private half is encrypted."""
    from clscore.files import write_atomically
    from clscore.releases import new_key

    private, public = Path(f"{name}.key"), Path(f"{name}.pub")
    for path in private, public:
        if path.exists():
            raise InputError(f"{path}: exists already, and boxes may depend on it; choose another name")
    private.parent.mkdir(parents=True, exist_ok=True)
    private_pem, public_pem = new_key(os.environ.get(_PASSPHRASE))
    write_atomically(private, private_pem)
    write_atomically(public, public_pem, 0o644)
    print(f"Keep {private} off boxes and backend. Give {public} to the installer.", file=sys.stderr)
    fingerprint(public)


def fingerprint(file: Annotated[Path, typer.Argument(help="A public release key.")]) -> None:
    """Print the fingerprint by which the backend and the logbook name a key."""
    from clscore import releases

    print(releases.fingerprint(releases.read_public_key(file)))


def bundle(
    wheels: Annotated[list[Path], typer.Argument(help="Steuerbox's wheel, and libraries that have changed.")],
    key: Annotated[Path, typer.Option(metavar="FILE", help="The private release key.")],
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="Where the bundle goes.")] = Path(),
    oldest: Annotated[
        str, typer.Option(metavar="VERSION", help="Boxes with an older release refuse the bundle.")
    ] = "0.0.0",
) -> None:
    """Pack wheels into a signed bundle, to upload to the backend."""
    from clscore.files import read_bytes, write_atomically
    from clscore.messages.updates import MAX_BUNDLE_BYTES
    from clscore.releases import make_bundle, read_private_key
    from steuerbox.updates.wheels import release_version

    signer = read_private_key(key, os.environ.get(_PASSPHRASE))
    contents = {path.name: read_bytes(path, MAX_BUNDLE_BYTES) for path in wheels}
    version = release_version(contents)
    data = make_bundle(signer, version, oldest, contents)
    out.mkdir(parents=True, exist_ok=True)
    write_atomically(path := out / f"steuerbox-{version}.bundle", data, 0o644)
    print(path)
