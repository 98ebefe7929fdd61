"""The demo's four relays, and its SG-Ready heat pump."""

from dataclasses import dataclass

from clslab.demo.parts import Installation, Table
from clslab.demo.ports import Ports
from clslab.devices import heat_pump

_HOLD_S = 2
"""Far shorter than on a real site, so that a visitor sees the release."""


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
