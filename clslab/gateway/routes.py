"""A proxy profile as the gateway holds it, whether it came as XML or from the configuration."""

import ipaddress
from dataclasses import dataclass

from clscore.address import Address
from clscore.channel.settings import DIALLED_BY_BOX
from clscore.channel.tls import MAX_LIFETIME_S, read_certificates
from clscore.profiles.model import ProfileSet
from clslab.gateway.config import ProxyProfile


@dataclass(frozen=True)
class Route:
    name: str
    mode: str
    box_may_dial: bool
    box: Address | None
    box_certificates: tuple[bytes, ...]
    target: Address
    """What the box asks for."""
    emt: Address
    emt_certificate: bytes | None
    """None accepts any EMT of the PKI."""
    idle_s: float
    lifetime_s: float


def route_from_settings(profile: ProxyProfile, number: int) -> Route:
    return Route(
        name=(profile.name or str(number)).lower(),
        mode=profile.mode,
        box_may_dial=profile.mode in DIALLED_BY_BOX,
        box=profile.box,
        box_certificates=read_certificates(profile.cls_cert),
        target=profile.target,
        emt=profile.emt or profile.target,
        emt_certificate=None,
        idle_s=profile.idle_s,
        lifetime_s=profile.lifetime_s,
    )


def route_from_profiles(profiles: ProfileSet) -> Route:
    han, wan = profiles.han, profiles.wan
    return Route(
        name=profiles.proxy.name,
        mode=han.purpose.lower(),
        box_may_dial=profiles.proxy.box_may_dial,
        box=han.addresses[0],
        box_certificates=(han.certificates["tls"],),
        target=wan.addresses[0],
        emt=wan.addresses[0],
        emt_certificate=wan.certificates["tls"],
        idle_s=min(end.idle_s or MAX_LIFETIME_S for end in (han, wan)),
        lifetime_s=min(end.lifetime_s or MAX_LIFETIME_S for end in (han, wan)),
    )


def canonical(host: str) -> str:
    try:
        return str(ipaddress.ip_address(host))
    except ValueError:
        return host.lower().removesuffix(".")
