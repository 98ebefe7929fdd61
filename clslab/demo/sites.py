"""The demo's sites. Each part of a site describes itself twice: as simulated hardware, and to the box."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from clslab.demo.options import SiteName
from clslab.demo.ports import Ports

Table = dict[str, Any]
"""A table of a TOML file."""


@dataclass
class Installation:
    hardware: Table = field(default_factory=dict)
    """The site's table in the configuration of `clslab hardware`."""
    box: Table = field(default_factory=dict)
    """Sections of the box's configuration."""
    enrolment: Table = field(default_factory=dict)
    """What the backend is told about the site."""


class Part(Protocol):
    def install(self, site: Installation, ports: Ports) -> None: ...


@dataclass(frozen=True)
class Keba:
    name: str
    max_a: int = 16

    def install(self, site: Installation, ports: Ports) -> None:
        if "keba" not in site.box:
            site.box["keba"] = {"listen": str(ports.internal())}
        address = str(ports.internal())
        simulated = {"protocol": "keba-udp", "listen": address, "max_a": self.max_a}
        configured = {"driver": "keba-udp", "address": address, "phases": 3, "max_a": self.max_a}
        site.hardware.setdefault("chargers", {})[self.name] = simulated
        site.box.setdefault("chargers", {})[self.name] = configured


SITES: dict[SiteName, tuple[Part, ...]] = {
    SiteName.WALLBOX: (Keba("garage"),),
}


def install(name: SiteName, ports: Ports) -> Installation:
    site = Installation()
    for part in SITES[name]:
        part.install(site, ports)
    return site
