"""The configuration of `clslab gateway`."""

import ipaddress
from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from clscore.address import Address
from clscore.channel.certificates import CURVES
from clscore.channel.settings import DIALLED_BY_BOX, Duration, Framing, Method, Mode, RemoteAddress
from clscore.channel.tls import MAX_LIFETIME_S
from clscore.config import ConfigPath, Settings
from clscore.messages.base import Name
from clslab.pki import DEFAULT_CURVE, NAME_PATTERN

Link = Literal["up", "cut", "stall", "slow"]
"""The wide-area link: working, failed with notice (channels drop, new ones are refused), silent, or slow."""


def _known_curve(name: str) -> str:
    if name not in CURVES:
        raise ValueError(f"must be one of {', '.join(CURVES)}")
    return name


def _on_loopback(address: Address) -> Address:
    try:
        is_loopback = ipaddress.ip_address(address.host).is_loopback
    except ValueError:
        is_loopback = address.host == "localhost"
    if not is_loopback:
        raise ValueError(
            "must be on loopback, such as 127.0.0.1:7000, because the token travels in the clear"
        )
    return address


Curve = Annotated[str, AfterValidator(_known_curve)]


class ProxyProfile(Settings):
    """Allows one box to reach one backend."""

    name: str | None = None
    """What the administrator calls it; by default its place in the list, from 1."""
    mode: Mode = "hks3"
    """Who dials. A profile for hks3 also serves sni, and the other way round."""
    box: RemoteAddress | None = None
    """Where the box listens; for hks4 and hks5."""
    cls_cert: ConfigPath
    """The box's HAN certificate; each one in the file is accepted."""
    target: RemoteAddress
    """What the box asks for in CONNECT."""
    emt: RemoteAddress | None = None
    """Where the gateway then dials; by default the target."""
    idle_s: Duration = 180.0
    """A channel without payload in either direction is closed after this time."""
    lifetime_s: Duration = 600.0
    """Any channel is closed at this age; 48 hours at most."""

    @model_validator(mode="after")
    def _knows_the_box(self) -> Self:
        if self.mode not in DIALLED_BY_BOX and self.box is None:
            raise ValueError(f"box: is missing; the mode {self.mode} needs it")
        return self


class ConsumerSettings(Settings):
    listen: Address
    """Answers as PPC, Theben and EMH, each at its own paths."""
    user: str = "consumer"
    password: str = Field(min_length=1, repr=False)
    digest: Literal["MD5", "SHA-256", "mislabelled"] = "MD5"
    """With mislabelled it announces SHA-256 and checks MD5, as some Theben firmware does."""
    import_w: int = Field(400, ge=0, le=10**6)
    """The simulated meter's steady load."""
    export_w: int = Field(0, ge=0, le=10**6)
    late_every: int = Field(0, ge=0)
    """If not 0, every such reading comes 20 s late, and is disturbed."""
    ppc_interval_s: float = Field(890, ge=0)
    """As PPC it refuses a login that comes sooner after the last."""


class GatewaySettings(Settings):
    id: Annotated[str, Field(pattern=NAME_PATTERN)]
    """Its certificates have the CN <id>.SMGW."""
    listen: Address
    """The CLS port."""
    time_listen: Address | None = None
    """Its time service: NTP inside TLS."""
    consumer: ConsumerSettings | None = None
    """Its consumer interface."""
    profiles: tuple[ProxyProfile, ...] = ()
    profile_files: tuple[ConfigPath, ...] = ()
    """HAN, WAN and proxy profiles in XML, which its administrator installs at the start."""
    lifetime_s: Duration = MAX_LIFETIME_S
    """It closes any channel at this age, whatever the profile allows."""
    hosts: dict[str, RemoteAddress] = Field(default_factory=dict)
    """Its name service: where it really dials for a HOST:PORT in a profile."""
    modes: tuple[Mode, ...] = ("hks3", "sni", "hks4", "hks5")
    """The ways in that this make has."""
    dial_every_s: Duration = 60.0
    """The timer of HKS5. It opens each such profile's channel unless one is open."""
    tls13: bool = False
    """Offers TLS 1.3 beside 1.2, on both sides."""
    han_groups: Annotated[tuple[Curve, ...], Field(min_length=1)] = tuple(CURVES)
    """The curves that the CLS port accepts."""
    method: Method = 0x86
    """The SOCKS method byte that it accepts."""
    framing: Framing = "always"
    frame_bytes: Annotated[int, Field(ge=1, le=65535)] = 65535
    """The most data that it puts in one frame."""
    option_bytes: Annotated[int, Field(ge=0, le=4096)] = 0
    """If not 0, it demands an option phase of this many bytes, and echoes them."""
    setup_timeout_s: Duration = 60.0
    """The time from accepting a connection to answering its CONNECT."""


class ControlSettings(Settings):
    listen: Annotated[Address, AfterValidator(_on_loopback)]
    token: Annotated[str, Field(min_length=16, max_length=256, repr=False)]


class GwaSettings(ControlSettings):
    names: Annotated[tuple[Name, ...], Field(min_length=1)] = ("lab-gwa", "other-gwa")
    """The administrators. Every gateway starts with the first."""
    fallback_s: Duration = 5.0
    """How long a gateway tries its new administrator before it returns to the old one."""


class LabConfig(Settings):
    pki: ConfigPath
    """The folder of the test PKI, made on first start."""
    curve: Curve = DEFAULT_CURVE
    """The curve of keys that are still to be made."""
    control: ControlSettings | None = None
    """Lets another process cut and restore the wide-area links."""
    gwa: GwaSettings | None = None
    """Offers the gateway administrators over HTTP."""
    gateways: Annotated[tuple[GatewaySettings, ...], Field(min_length=1)]

    @field_validator("gateways")
    @classmethod
    def _distinct(cls, gateways: tuple[GatewaySettings, ...]) -> tuple[GatewaySettings, ...]:
        for name, count in Counter(gateway.id for gateway in gateways).items():
            if count > 1:
                raise ValueError(f"the id {name} is used {count} times; give each gateway its own")
        return gateways
