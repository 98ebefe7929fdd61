"""The sections of the box's configuration that name devices.

This is the one module that imports upwards: each driver's folder says which keys its tables have.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Self

from pydantic import Field, model_validator

from clscore.config import ConfigPath, Settings
from clscore.messages.base import Name
from steuerbox.config.devices import BatterySettings, ChargerSettings, InverterSettings, MeterSettings
from steuerbox.config.relays import RelaySettings
from steuerbox.devices.catalogue import DESCRIPTORS, any_of
from steuerbox.devices.eebus.descriptor import EebusSettings
from steuerbox.devices.keba.descriptor import KebaSocketSettings
from steuerbox.devices.ocpp.descriptor import OcppServerSettings

if TYPE_CHECKING:
    AnyCharger = ChargerSettings
    AnyMeter = MeterSettings
    AnyInverter = InverterSettings
    AnyBattery = BatterySettings
else:
    AnyCharger, AnyMeter, AnyInverter, AnyBattery = map(any_of, ("charger", "meter", "inverter", "battery"))


class DeviceSections(Settings):
    maps_dir: ConfigPath = Field(Path("maps"), validate_default=True)
    """Holds your own register maps, each as MODEL.toml."""
    keba: KebaSocketSettings = KebaSocketSettings()
    ocpp: OcppServerSettings = OcppServerSettings()
    chargers: dict[Name, AnyCharger] = Field({}, max_length=500)
    meter: AnyMeter | None = None
    """The meter at the grid connection."""
    inverters: dict[Name, AnyInverter] = Field({}, max_length=50)
    batteries: dict[Name, AnyBattery] = Field({}, max_length=50)
    relays: RelaySettings = RelaySettings()
    eebus: EebusSettings = EebusSettings()

    @model_validator(mode="after")
    def _eebus_names_are_free(self) -> Self:
        taken = {*self.chargers, *self.inverters, *self.batteries, *self.relays.loads}
        for name in taken & {*self.eebus.loads, *self.eebus.inverters}:
            raise ValueError(f"eebus: {name} is also the name of another device; give each its own")
        return self

    @model_validator(mode="after")
    def _chargers_do_not_collide(self) -> Self:
        for descriptor in DESCRIPTORS:
            if descriptor.check_chargers is not None:
                descriptor.check_chargers(self.chargers)
        return self
