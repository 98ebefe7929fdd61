"""The demo's relay module: feed-in steps on S1, S2 and W3, dimming on W4, and an SG-Ready heat pump."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

from clslab.demo.ports import Ports
from clslab.devices.heat_pump import HeatPump
from clslab.hardware.relays import FNN_CONTACTS, SG_READY_CONTACTS

if TYPE_CHECKING:
    from clslab.demo.sites import Installation

_HOLD_S = 2
"""Far shorter than on a real site, so that a visitor sees the release."""


@dataclass(frozen=True)
class RelaysAndHeatPump:
    heat_pump: str | None = "heat-pump"

    def install(self, site: "Installation", ports: Ports) -> None:
        address = str(ports.internal())
        coils = {name: coil for coil, name in enumerate((*FNN_CONTACTS, *SG_READY_CONTACTS))}
        outputs: dict[str, object] = {
            "feed-in": {"role": "feed-in", "contacts": ["S1", "S2", "W3"], "hold_s": _HOLD_S},
            "dimming": {"role": "grid", "contacts": ["W4"], "hold_s": _HOLD_S},
        }
        site.hardware["relays"] = {"listen": address}
        if self.heat_pump:
            site.hardware["relays"]["heat_pump"] = self.heat_pump
            outputs[self.heat_pump] = {
                "role": "load",
                "kind": "heat-pump",
                "coding": "sg-ready-1.1",
                "contacts": list(SG_READY_CONTACTS),
                "rated_w": HeatPump.rated_w,
                "dimmed_w": HeatPump.dimmed_w,
                "hold_s": _HOLD_S,
            }
        board = {"driver": "modbus", "address": address, "relays": coils}
        site.box["relays"] = {"boards": {"module": board}, "outputs": outputs}
