"""Modbus wallboxes, meters, inverters and batteries in the configuration of `clslab hardware`."""

from typing import Literal

from pydantic import Field, field_validator

from clscore.address import Address
from clslab.devices.device import Wiring
from clslab.devices.modbus.appliance import GridMeter
from clslab.devices.modbus.eastron import Sdm630
from clslab.devices.modbus.makes import MAKES
from clslab.devices.modbus.station import ModbusStation
from clslab.devices.modbus.sunspec import HomeBattery, PvInverter, SunSpecGridMeter
from clslab.hardware.kinds import ChargerHardware, DeviceHardware


class ModbusChargerHardware(ChargerHardware):
    protocol: Literal["modbus"]
    model: str
    listen: Address
    framing: Literal["tcp", "rtu"] = "tcp"
    max_a: float = Field(16, ge=6, le=32)

    @field_validator("model")
    @classmethod
    def _is_simulated(cls, model: str) -> str:
        if model not in MAKES:
            raise ValueError(f"must be one of {', '.join(MAKES)}")
        return model

    def build(self) -> ModbusStation:
        return MAKES[self.model](self.listen, self.max_a, rtu=self.framing == "rtu")


class MeterHardware(DeviceHardware):
    kind: Literal["eastron-sdm630", "sunspec-meter"]
    listen: Address

    def build(self, wiring: Wiring) -> GridMeter:
        return (
            Sdm630(self.listen, wiring)
            if self.kind == "eastron-sdm630"
            else SunSpecGridMeter(self.listen, wiring)
        )


class InverterHardware(DeviceHardware):
    kind: Literal["sunspec-inverter"]
    listen: Address
    peak_w: float = Field(ge=100, le=30_000)

    def build(self, wiring: Wiring) -> PvInverter:
        return PvInverter(self.listen, self.peak_w)


class BatteryHardware(DeviceHardware):
    kind: Literal["sunspec-battery"]
    listen: Address
    capacity_wh: float = Field(ge=100, le=600_000)
    max_w: float = Field(ge=100, le=30_000)

    def build(self, wiring: Wiring) -> HomeBattery:
        return HomeBattery(self.listen, wiring, self.capacity_wh, self.max_w)
