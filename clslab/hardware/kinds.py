"""The simulated devices in the configuration of `clslab hardware`. The settings of each also build it."""

from abc import abstractmethod
from typing import TYPE_CHECKING, Literal

from pydantic import Field, field_validator

from clscore.address import Address
from clscore.config import ConfigPath, Settings
from clscore.errors import InputError
from clscore.messages.base import Name
from clscore.messages.eebus import Ski
from clslab.devices.device import SimulatedDevice, Wiring
from clslab.devices.heat_pump import HeatPump
from clslab.devices.household import Household
from clslab.devices.keba.server import SimulatedKeba
from clslab.devices.keba.state import Nameplate
from clslab.devices.modbus.appliance import GridMeter
from clslab.devices.modbus.eastron import Sdm630
from clslab.devices.modbus.makes import MAKES
from clslab.devices.modbus.station import ModbusStation
from clslab.devices.modbus.sunspec import HomeBattery, PvInverter, SunSpecGridMeter
from clslab.devices.relay_module import RelayModule
from clslab.devices.sml_meter import SimulatedSmlMeter
from clslab.devices.wallbox import SimulatedWallbox

if TYPE_CHECKING:
    from clslab.devices.ocpp.station import SimulatedStation

if TYPE_CHECKING:
    from clslab.devices.eebus.device import EebusDevice


class ChargerHardware(Settings):
    @abstractmethod
    def build(self) -> SimulatedWallbox: ...


class DeviceHardware(Settings):
    @abstractmethod
    def build(self, wiring: Wiring) -> SimulatedDevice: ...


class KebaHardware(ChargerHardware):
    protocol: Literal["keba-udp"]
    listen: Address
    reply_port: int | None = Field(None, ge=1, le=65535)
    """A real station answers to 7090, whichever port asked. If not given, this one answers the sender."""
    serial: str = Field("90000001", pattern=r"^[0-9]{8}$")
    max_a: float = Field(16, ge=6, le=32)

    def build(self) -> SimulatedKeba:
        nameplate = Nameplate(serial=self.serial, hardware_max_a=self.max_a)
        return SimulatedKeba(self.listen, self.reply_port, nameplate)


class OcppHardware(ChargerHardware):
    protocol: Literal["ocpp"]
    central: Address
    """The box's `ocpp.listen`."""
    station_id: str = Field(pattern=r"^[A-Za-z0-9_.-]{1,48}$")
    password: str | None = Field(None, repr=False)

    def build(self) -> "SimulatedStation":
        from clslab.devices.ocpp.station import SimulatedStation

        return SimulatedStation(self.central, self.station_id, self.password)


class HouseholdHardware(DeviceHardware):
    kind: Literal["household"]
    power_w: float = Field(450, ge=0, le=1e6)

    def build(self, wiring: Wiring) -> Household:
        return Household(self.power_w)


class SmlHardware(DeviceHardware):
    kind: Literal["sml"]
    listen: Address
    locked: bool = False
    """Its PIN has not been entered."""

    def build(self, wiring: Wiring) -> SimulatedSmlMeter:
        return SimulatedSmlMeter(self.listen, wiring.grid_w, locked=self.locked)


class RelayHardware(DeviceHardware):
    kind: Literal["relays"]
    listen: Address
    """Modbus TCP, unit 1."""
    relays: tuple[Name, ...] = Field(("S1", "S2", "W3", "W4"), max_length=64)
    """The contacts, from coil 0 on."""

    def build(self, wiring: Wiring) -> RelayModule:
        return RelayModule(self.listen, self.relays)


class SgReadyHardware(DeviceHardware):
    kind: Literal["sg-ready"]
    listen: Address
    """Its own Modbus relay module, unit 1: coils 0 and 1 work its two inputs."""

    def build(self, wiring: Wiring) -> HeatPump:
        return HeatPump(self.listen)


class EebusHardware(DeviceHardware):
    kind: Literal["eebus"]
    serial: Name
    """Its key, and so its SKI, follows from this."""
    address: Address
    """The box's `eebus.listen`; with `guard_cert`, where the device itself listens."""
    guard_cert: ConfigPath | None = None
    """The box's eebus-cert.pem."""
    guard_ski: Ski | None = None
    """Without it, the device trusts any box."""
    quirks: Literal["eebus-go", "openeebus"] = "openeebus"
    """The stack whose habits it has."""
    rated_w: float = Field(6000, gt=0, le=1e6)
    power_w: float = Field(1500, ge=-1e6, le=1e6)
    """What it would like to draw; negative to produce."""

    def build(self, wiring: Wiring) -> "EebusDevice":
        from clslab.devices.eebus.appliance import Appliance
        from clslab.devices.eebus.device import EebusDevice
        from clslab.devices.eebus.quirks import QUIRKS

        appliance = Appliance(self.rated_w, QUIRKS[self.quirks])
        appliance.wanted_w = self.power_w
        try:
            return EebusDevice(
                appliance, self.serial, self.address, guard_cert=self.guard_cert, guard_ski=self.guard_ski
            )
        except OSError:
            raise InputError(
                f"{self.guard_cert}: is missing or no certificate; start the box first"
            ) from None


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
