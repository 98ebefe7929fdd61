"""`profiles make` and `profiles check`, which the box and the backend both offer."""

import json
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from clscore.errors import InputError

if TYPE_CHECKING:
    from clscore.profiles.model import Profile

_MAKES = "Differences between makes"


def register(app: typer.Typer) -> None:
    profiles = typer.Typer(help="The profiles that a gateway needs for a channel.", no_args_is_help=True)
    profiles.command()(make)
    profiles.command()(check)
    app.add_typer(profiles, name="profiles")


def make(
    gateway_id: Annotated[str, typer.Option(metavar="ID", help="The gateway's id, without .SMGW.")],
    box_address: Annotated[str, typer.Option(metavar="HOST:PORT", help="The box in the home network.")],
    box_cert: Annotated[Path, typer.Option(metavar="PEM", help="The box's HAN certificate.")],
    emt_address: Annotated[str, typer.Option(metavar="HOST:PORT", help="The backend in the wide area.")],
    emt_cert: Annotated[Path, typer.Option(metavar="PEM", help="The EMT's TLS certificate.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where the three files go.")],
    emt_enc_cert: Annotated[
        Path | None, typer.Option(metavar="PEM", help="Its encryption certificate.")
    ] = None,
    emt_sig_cert: Annotated[
        Path | None, typer.Option(metavar="PEM", help="Its signature certificate.")
    ] = None,
    mode: Annotated[str, typer.Option(help="hks3, sni, hks4 or hks5.")] = "hks3",
    label: Annotated[str, typer.Option(help="Tells several channels of one gateway apart.")] = "box",
    idle_s: Annotated[int, typer.Option(help="The gateway closes a channel silent for this long.")] = 300,
    lifetime_s: Annotated[int, typer.Option(help="It closes any channel at this age.")] = 172800,
    wan_purpose: Annotated[
        str, typer.Option(help="INFO-REPORT or WAN-CLS.", rich_help_panel=_MAKES)
    ] = "INFO-REPORT",
    address_scheme: Annotated[
        str | None, typer.Option(help="A protocol before each address, such as tls.", rich_help_panel=_MAKES)
    ] = None,
) -> None:
    """Write the HAN, WAN and proxy profile to order from the gateway administrator."""
    from clscore.channel.tls import read_certificates
    from clscore.config import checked_flags
    from clscore.files import write_atomically
    from clscore.profiles.order import EmtCertificates, Order, remarks, write_profiles

    order = checked_flags(
        Order,
        gateway_id=gateway_id,
        box_address=box_address,
        emt_address=emt_address,
        mode=mode,
        label=label,
        idle_s=idle_s,
        lifetime_s=lifetime_s,
        wan_purpose=wan_purpose.upper(),
        address_scheme=address_scheme and address_scheme.removesuffix("://"),
    )
    enc, sig = (read_certificates(path)[0] if path else None for path in (emt_enc_cert, emt_sig_cert))
    emt = EmtCertificates(read_certificates(emt_cert)[0], enc, sig)
    files = write_profiles(order, read_certificates(box_cert)[0], emt)
    for name, text in files.items():
        if (out / name).exists() and (out / name).read_bytes() != text.encode():
            raise InputError(f"{out / name}: holds another profile; remove it, or choose another --out")
    out.mkdir(parents=True, exist_ok=True)
    for name, text in files.items():
        write_atomically(out / name, text, 0o644)
        print(out / name)
    for remark in remarks(order, emt):
        print(remark, file=sys.stderr)


def check(
    files: Annotated[list[Path], typer.Argument(metavar="FILE...", help="Profiles that belong together.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show what profiles say, and what is wrong with them. Exits 1 if there is an error."""
    from dataclasses import asdict

    from clscore.profiles.check import check_profiles
    from clscore.profiles.read import read_profile

    profiles = [read_profile(path) for path in files]
    findings = check_profiles(profiles)
    ok = all(finding.severity != "error" for finding in findings)
    if as_json:
        summaries = [{"source": each.source, **_summary(each)} for each in profiles]
        print(
            json.dumps({"ok": ok, "profiles": summaries, "findings": list(map(asdict, findings))}, indent=2)
        )
    else:
        for profile in profiles:
            print(profile.source)
            for key, value in _summary(profile).items():
                shown = ", ".join(value) if isinstance(value, list) else str("" if value is None else value)
                print(f"  {key:14}{(shown if shown.isprintable() else repr(shown)) or '-'}")
        print("", *findings, "No errors." if ok else "These profiles will not work.", sep="\n")
    raise typer.Exit(0 if ok else 1)


def _summary(profile: "Profile") -> dict[str, object]:
    from clscore.channel.tls import common_name
    from clscore.profiles.model import ProxyProfile

    if isinstance(profile, ProxyProfile):
        ends = {"han": profile.han, "wan": profile.wan, "box_may_dial": profile.box_may_dial}
        return {"kind": "proxy", "name": profile.name, **ends}
    return {
        "kind": profile.side,
        "name": profile.name,
        "gateway_id": profile.gateway_id,
        "purpose": profile.purpose,
        "addresses": [str(address) for address in profile.addresses],
        "certificates": [f"{use}: {common_name(der)}" for use, der in profile.certificates.items()],
        "idle_s": profile.idle_s,
        "lifetime_s": profile.lifetime_s,
    }
