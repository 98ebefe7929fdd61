"""Makes the drivers that a configuration names. A protocol's library is imported only if it is used."""

import asyncio
import logging
from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, TypeVar

from clscore.backoff import Backoff
from steuerbox.config.box import BoxConfig
from steuerbox.config.device_sections import AnyCharger, AnyMeter
from steuerbox.devices.drivers import BatteryDriver, ChargerDriver, InverterDriver, MeterDriver
from steuerbox.devices.keba.driver import KebaCharger
from steuerbox.devices.keba.socket import KebaSocket

if TYPE_CHECKING:
    from steuerbox.devices.modbus.drivers import ModbusDrivers
    from steuerbox.devices.ocpp.central import CentralSystem

log = logging.getLogger(__name__)


class Runs(Protocol):
    async def run(self) -> None: ...


RunsT = TypeVar("RunsT", bound=Runs)


class Devices:
    def __init__(self, config: BoxConfig, on_change: Callable[[], None]) -> None:
        self._config = config
        self.on_change = on_change
        self._running: list[Runs] = []
        self.chargers = {name: self.add(self._charger(name, each)) for name, each in config.chargers.items()}
        self.meter = self.add(self._meter(config.meter)) if config.meter else None
        self.inverters: dict[str, InverterDriver] = {
            name: self.add(self.modbus.inverter(each)) for name, each in config.inverters.items()
        }
        self.batteries: dict[str, BatteryDriver] = {
            name: self.add(self.modbus.battery(each)) for name, each in config.batteries.items()
        }

    async def run(self) -> None:
        await asyncio.gather(*map(_keep_running, self._running))

    def _charger(self, name: str, settings: AnyCharger) -> ChargerDriver:
        match settings.driver:
            case "keba-udp":
                return KebaCharger(settings, self._keba_socket, self.on_change)
            case "modbus":
                return self.modbus.charger(name, settings)
            case "ocpp":
                return self.ocpp.charger(name, settings)

    def _meter(self, settings: AnyMeter) -> MeterDriver:
        match settings.driver:
            case "modbus" | "sunspec":
                return self.modbus.meter(settings)
            case "sml":
                from steuerbox.devices.sml.meter import SmlMeter

                return SmlMeter(settings)

    def add(self, part: RunsT) -> RunsT:
        """Before `run`. The part then runs with the drivers, and is started again if it fails."""
        self._running.append(part)
        return part

    @cached_property
    def _keba_socket(self) -> KebaSocket:
        return self.add(KebaSocket(self._config.keba.listen))

    @cached_property
    def ocpp(self) -> "CentralSystem":
        from steuerbox.devices.ocpp.central import CentralSystem

        return self.add(CentralSystem(self._config.ocpp, self.on_change))

    @cached_property
    def modbus(self) -> "ModbusDrivers":
        from steuerbox.devices.modbus.drivers import ModbusDrivers

        return self.add(ModbusDrivers(self._config.maps_dir, self.on_change))


async def _keep_running(part: Runs) -> None:
    """A defect in one driver must not end the control of the other devices."""
    backoff = Backoff()
    while True:
        try:
            return await part.run()
        except Exception:
            log.exception("%s has failed, and is started again", type(part).__name__)
        await asyncio.sleep(backoff.next_delay_s())
