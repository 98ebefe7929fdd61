"""The sections of the box's configuration that name devices."""

from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from clscore.config import ConfigPath, Settings
from clscore.messages.base import Name
from steuerbox.config.relays import RelaySettings
from steuerbox.devices.eebus.config import EebusSettings
from steuerbox.devices.keba.config import KebaSocketSettings, KebaUdpSettings
from steuerbox.devices.modbus.config import ModbusChargerSettings, ModbusMeterSettings
from steuerbox.devices.ocpp.config import OcppChargerSettings, OcppServerSettings, check_stations
from steuerbox.devices.sml.config import SmlMeterSettings
from steuerbox.devices.sunspec.config import (
    SunSpecBatterySettings,
    SunSpecInverterSettings,
    SunSpecMeterSettings,
)

AnyCharger = Annotated[
    KebaUdpSettings | ModbusChargerSettings | OcppChargerSettings, Field(discriminator="driver")
]
AnyMeter = Annotated[
    ModbusMeterSettings | SunSpecMeterSettings | SmlMeterSettings, Field(discriminator="driver")
]


class DeviceSections(Settings):
    maps_dir: ConfigPath = Field(Path("maps"), validate_default=True)
    """Holds your own register maps, each as MODEL.toml."""
    keba: KebaSocketSettings = KebaSocketSettings()
    ocpp: OcppServerSettings = OcppServerSettings()
    chargers: dict[Name, AnyCharger] = Field({}, max_length=500)
    meter: AnyMeter | None = None
    """The meter at the grid connection."""
    inverters: dict[Name, SunSpecInverterSettings] = Field({}, max_length=50)
    batteries: dict[Name, SunSpecBatterySettings] = Field({}, max_length=50)
    relays: RelaySettings = RelaySettings()
    eebus: EebusSettings = EebusSettings()

    @model_validator(mode="after")
    def _eebus_names_are_free(self) -> Self:
        taken = {*self.chargers, *self.inverters, *self.batteries, *self.relays.loads}
        for name in taken & {*self.eebus.loads, *self.eebus.inverters}:
            raise ValueError(f"eebus: {name} is also the name of another device; give each its own")
        return self

    @model_validator(mode="after")
    def _each_charger_has_its_own_address(self) -> Self:
        check_stations(self.chargers)
        named: dict[object, str] = {}
        for name, charger in self.chargers.items():
            if (
                isinstance(charger, KebaUdpSettings)
                and (first := named.setdefault(charger.address, name)) != name
            ):
                raise ValueError(f"chargers.{name}.address: is also that of {first}; give each its own")
        return self
