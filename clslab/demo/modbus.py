"""The Modbus devices of the demo's sites."""

from dataclasses import dataclass

from clslab.demo.parts import Installation
from clslab.demo.ports import Ports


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
