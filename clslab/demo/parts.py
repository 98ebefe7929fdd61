"""Each part of a demo site describes itself twice: as simulated hardware, and to the box."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from clslab.demo.ports import Ports
from clslab.devices import heat_pump
from clslab.devices.eebus.keys import ski_of_serial

Table = dict[str, Any]
"""A table of a TOML file."""

_HOLD_S = 2
"""Far shorter than on a real site, so that a visitor sees the release."""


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
class ModbusWallbox:
    name: str
    model: str

    def install(self, site: Installation, ports: Ports) -> None:
        address = str(ports.internal())
        simulated = {"protocol": "modbus", "model": self.model, "listen": address}
        configured = {"driver": "modbus", "model": self.model, "address": address, "phases": 3, "max_a": 16}
        site.hardware.setdefault("chargers", {})[self.name] = simulated
        site.box.setdefault("chargers", {})[self.name] = configured


@dataclass(frozen=True)
class Pv:
    name: str
    peak_w: int

    def install(self, site: Installation, ports: Ports) -> None:
        address = str(ports.internal())
        simulated = {"kind": "sunspec-inverter", "listen": address, "peak_w": self.peak_w}
        configured = {"driver": "sunspec", "address": address, "peak_w": self.peak_w}
        site.hardware.setdefault("devices", {})[self.name] = simulated
        site.box.setdefault("inverters", {})[self.name] = configured


@dataclass(frozen=True)
class Battery:
    name: str
    capacity_wh: int
    max_w: int

    def install(self, site: Installation, ports: Ports) -> None:
        address, size = str(ports.internal()), {"capacity_wh": self.capacity_wh}
        simulated = {"kind": "sunspec-battery", "listen": address, "max_w": self.max_w}
        ratings = {"max_charge_w": self.max_w, "max_discharge_w": self.max_w}
        site.hardware.setdefault("devices", {})[self.name] = simulated | size
        site.box.setdefault("batteries", {})[self.name] = (
            {"driver": "sunspec", "address": address} | size | ratings
        )


class GridMeter:
    def install(self, site: Installation, ports: Ports) -> None:
        address = str(ports.internal())
        site.hardware.setdefault("devices", {})["grid-meter"] = {"kind": "eastron-sdm630", "listen": address}
        site.box["meter"] = {"driver": "modbus", "model": "eastron-sdm630", "address": address}


@dataclass(frozen=True)
class FnnRelays:
    """Feed-in steps on S1, S2 and W3, and dimming on W4."""

    def install(self, site: Installation, ports: Ports) -> None:
        outputs = _add_board(site, ports, "relays", "relays", ("S1", "S2", "W3", "W4"))
        outputs["feed-in"] = {"role": "feed-in", "contacts": ["S1", "S2", "W3"], "hold_s": _HOLD_S}
        outputs["dimming"] = {"role": "grid", "contacts": ["W4"], "hold_s": _HOLD_S}


@dataclass(frozen=True)
class SgReadyHeatPump:
    name: str

    def install(self, site: Installation, ports: Ports) -> None:
        _add_board(site, ports, self.name, "sg-ready", heat_pump.CONTACTS)[self.name] = {
            "role": "load",
            "kind": "heat-pump",
            "coding": "sg-ready-1.1",
            "contacts": list(heat_pump.CONTACTS),
            "rated_w": heat_pump.RATED_W,
            "dimmed_w": heat_pump.DIMMED_W,
            "hold_s": _HOLD_S,
        }


def _add_board(site: Installation, ports: Ports, name: str, kind: str, contacts: tuple[str, ...]) -> Table:
    """Returns the box's table of outputs."""
    address = str(ports.internal())
    site.hardware.setdefault("devices", {})[name] = {"kind": kind, "listen": address}
    section: dict[str, Table] = site.box.setdefault("relays", {"boards": {}, "outputs": {}})
    coils = {contact: coil for coil, contact in enumerate(contacts)}
    section["boards"][name] = {"driver": "modbus", "address": address, "relays": coils}
    return section["outputs"]


@dataclass(frozen=True)
class EebusHeatPump:
    name: str
    rated_w: int = 6000

    def install(self, site: Installation, ports: Ports) -> None:
        listen = str(ports.internal())
        simulated = {"kind": "eebus", "serial": self.name, "address": listen, "rated_w": self.rated_w}
        configured = {"kind": "heat-pump", "rated_w": self.rated_w, "ski": ski_of_serial(self.name)}
        site.hardware.setdefault("devices", {})[self.name] = simulated
        site.box["eebus"] = {"listen": listen, "loads": {self.name: configured}}
