"""The drivers of one site, read and written together. A defect in one cannot end control of the others."""

from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from clscore.config import Settings
from steuerbox.config.codings import Step
from steuerbox.devices.catalogue import type_of
from steuerbox.devices.descriptor import DriverContext
from steuerbox.devices.drivers import (
    BatteryDriver,
    ChargerDriver,
    InverterDriver,
    LimitedLoadDriver,
    MeterDriver,
    Runs,
)
from steuerbox.devices.modbus.descriptor import modbus_drivers
from steuerbox.devices.relays.bank import Relays
from steuerbox.model.problems import Problems
from steuerbox.model.readings import (
    BatteryReading,
    ChargerReading,
    InverterReading,
    LimitedLoadReading,
    MeterReading,
    Readings,
    RelayReadings,
)
from steuerbox.model.setpoints import Setpoints
from steuerbox.model.site import Site
from steuerbox.store.json_store import JsonStore

_RELAYS = "relays"

ReadingT = TypeVar("ReadingT")


class SiteDevices:
    """Raises InputError where a table does not fit its driver."""

    def __init__(self, context: DriverContext, problems: Problems) -> None:
        config, site = context.config, Site.of(context.config)
        self._context = context
        self._problems = problems
        self._running: dict[str, Runs] = {}
        self.chargers: Mapping[str, ChargerDriver] = self._make("charger", site.chargers)
        meters = self._make("grid", {"meter": config.meter} if config.meter else {})
        self.meter: MeterDriver | None = meters.get("meter")
        self.inverters: Mapping[str, InverterDriver] = self._make("inverter", site.inverters)
        self.batteries: Mapping[str, BatteryDriver] = self._make("battery", site.batteries)
        self.limited_loads: Mapping[str, LimitedLoadDriver] = self._make("load", site.limited_loads)
        self.relays: Relays | None = None
        if config.relays.boards:
            self._steps: JsonStore[Mapping[str, Step]] = JsonStore(
                context.database, "relays", dict[str, Step]
            )
            self._stored_steps = self._steps.load().get("steps", {})
            self.relays = Relays(config.relays, lambda: modbus_drivers(context).buses, context.on_change)
            self.relays.restore(self._stored_steps)
            self._running[_RELAYS] = self.relays

    @property
    def jobs(self) -> dict[str, Runs]:
        """By the name under which a failure is shown."""
        return self._context.services | self._running

    def read(self) -> Readings:
        relays = RelayReadings()
        if self.relays is not None:
            with self._problems.guarded(_RELAYS, "reading"):
                relays = self.relays.read()
        meters = self._read("grid", {"meter": self.meter} if self.meter else {}, MeterReading)
        return Readings(
            chargers=self._read("charger", self.chargers, ChargerReading),
            meter=meters.get("meter"),
            inverters=self._read("inverter", self.inverters, InverterReading),
            batteries=self._read("battery", self.batteries, BatteryReading),
            limited_loads=self._read("load", self.limited_loads, LimitedLoadReading),
            relays=relays,
        )

    def write(self, setpoints: Setpoints) -> None:
        self._write("charger", self.chargers, setpoints.chargers)
        self._write("inverter", self.inverters, setpoints.inverters)
        self._write("battery", self.batteries, setpoints.batteries)
        self._write("load", self.limited_loads, setpoints.limited_loads)
        if self.relays is not None:
            with self._problems.guarded(_RELAYS, "writing"):
                self.relays.allow(setpoints.outputs)
                self.relays.switch_spare(setpoints.spare_relays)

    def store_relay_steps(self) -> None:
        """So that they are restored after a power cut. Raises StoreError."""
        if self.relays is not None and (steps := self.relays.steps()) != self._stored_steps:
            self._steps.put("steps", steps)
            self._stored_steps = steps

    def _make(self, role: str, tables: Mapping[str, Settings]) -> dict[str, Any]:
        drivers = {}
        for name, settings in tables.items():
            make = type_of(settings).make
            assert make is not None
            drivers[name] = driver = make(name, settings, self._context)
            if isinstance(driver, Runs):
                self._running[f"{role} {name}"] = driver
        return drivers

    def _read(
        self, role: str, drivers: Mapping[str, Any], offline: Callable[..., ReadingT]
    ) -> dict[str, ReadingT]:
        readings = {}
        for name, driver in drivers.items():
            with self._problems.guarded(f"{role} {name}", "reading"):
                readings[name] = driver.read()
            if name not in readings:
                readings[name] = offline(problem=self._problems.get(f"{role} {name}"))
        return readings

    def _write(self, role: str, drivers: Mapping[str, Any], setpoints: Mapping[str, object]) -> None:
        for name, setpoint in setpoints.items():
            with self._problems.guarded(f"{role} {name}", "writing"):
                drivers[name].allow(setpoint)
