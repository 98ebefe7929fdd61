"""The demo's EEBUS heat pump, already paired."""

from dataclasses import dataclass

from clslab.demo.parts import Installation
from clslab.demo.ports import Ports
from clslab.devices.eebus.keys import ski_of_serial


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
