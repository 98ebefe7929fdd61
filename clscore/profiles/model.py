"""What profiles say, as far as a channel depends on it."""

from dataclasses import dataclass
from typing import Literal

from clscore.address import Address

HAN_PURPOSES = ("HKS3", "HKS4", "HKS5")
WanPurpose = Literal["INFO-REPORT", "WAN-CLS"]
WAN_PURPOSES = ("INFO-REPORT", "WAN-CLS")

PROFILE_CLASS, USER_CLASS, CHANNEL_CLASS, ROLE_CLASS, QOS_CLASS = 32795, 32796, 32797, 32798, 32799
OWN_USER_CLASS, PROXY_CLASS = 32821, 32780


@dataclass(frozen=True)
class Finding:
    severity: Literal["error", "warning"]
    """With an error, no channel can come about."""
    source: str
    text: str

    def __str__(self) -> str:
        return f"{self.source}: {self.severity}: {self.text}"


@dataclass(frozen=True)
class CommunicationProfile:
    """One end of a channel. What could not be read is None or empty, and named in `findings`."""

    source: str
    name: str
    side: Literal["han", "wan"]
    purpose: str
    role: str
    gateway_id: str
    addresses: tuple[Address, ...]
    certificates: dict[str, bytes]
    """DER, by use: tls, enc, sig."""
    idle_s: int | None
    lifetime_s: int | None
    findings: tuple[Finding, ...]


@dataclass(frozen=True)
class ProxyProfile:
    """Ties two communication profiles together, by their names."""

    source: str
    name: str
    han: str
    wan: str
    box_may_dial: bool
    findings: tuple[Finding, ...]


Profile = CommunicationProfile | ProxyProfile


@dataclass(frozen=True)
class ProfileSet:
    """All that one channel needs."""

    proxy: ProxyProfile
    han: CommunicationProfile
    wan: CommunicationProfile
