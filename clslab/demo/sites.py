"""The demo's sites, each a tuple of parts."""

from dataclasses import dataclass

from clslab.demo.options import SiteName
from clslab.demo.parts import (
    Battery,
    EebusHeatPump,
    FnnRelays,
    GridMeter,
    Installation,
    ModbusWallbox,
    Part,
    Pv,
    SgReadyHeatPump,
    Table,
)
from clslab.demo.ports import Ports

__all__ = ["Table", "install"]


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


@dataclass(frozen=True)
class House:
    """The grid connection, and the loads that nobody controls."""

    fuse_a: int
    minimum_w: int

    def install(self, site: Installation, ports: Ports) -> None:
        site.box.setdefault("site", {})["fuse_a"] = self.fuse_a
        # A short ramp, so that a visitor sees a limit end.
        site.box.setdefault("grid", {}).update(control="ems", ramp_s=10, ramp_offset_s=2)
        site.enrolment["minimum_w"] = self.minimum_w
        site.hardware.setdefault("devices", {})["household"] = {"kind": "household"}


_HOME: tuple[Part, ...] = (
    # Four controllable devices behind an energy manager: 4.2 kW + 3 × 0.7 × 4.2 kW.
    House(fuse_a=50, minimum_w=13_020),
    Keba("garage"),
    ModbusWallbox("carport", "amperfied-connect"),
    Pv("pv", peak_w=9800),
    Battery("battery", capacity_wh=10_000, max_w=5000),
    GridMeter(),
    FnnRelays(),
)
SITES: dict[SiteName, tuple[Part, ...]] = {
    SiteName.WALLBOX: (Keba("garage"),),
    SiteName.HOME: (*_HOME, EebusHeatPump("heat-pump")),
    SiteName.HOME_SG_READY: (*_HOME, SgReadyHeatPump("heat-pump")),
}


def install(name: SiteName, ports: Ports) -> Installation:
    site = Installation()
    for part in SITES[name]:
        part.install(site, ports)
    return site
