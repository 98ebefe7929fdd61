"""Makes the drivers that a configuration names. A protocol's library is imported only if it is used."""

import asyncio
from collections.abc import Awaitable, Callable
from functools import cached_property
from typing import TYPE_CHECKING

from steuerbox.devices.charger import Charger
from steuerbox.devices.energy import Battery, Inverter, Meter
from steuerbox.devices.keba.driver import KebaCharger
from steuerbox.devices.keba.socket import KebaSocket
from steuerbox.site.chargers import KebaUdpSettings
from steuerbox.site.config import BoxConfig

if TYPE_CHECKING:
    from steuerbox.devices.modbus.bus import Buses


class Devices:
    def __init__(self, config: BoxConfig, on_change: Callable[[], None]) -> None:
        self._config = config
        self._on_change = on_change
        self._jobs: list[Callable[[], Awaitable[None]]] = []
        self.chargers = {
            name: self._charger(settings)
            for name, settings in config.chargers.items()
            if isinstance(settings, KebaUdpSettings)
        }
        self.meter: Meter | None = None
        self.inverters: dict[str, Inverter] = {}
        self.batteries: dict[str, Battery] = {}
        self._jobs += [charger.run for charger in self.chargers.values()]

    async def run(self) -> None:
        await asyncio.gather(*(job() for job in self._jobs))

    def _charger(self, settings: KebaUdpSettings) -> Charger:
        return KebaCharger(settings, self._keba_socket, self._on_change)

    @cached_property
    def _keba_socket(self) -> KebaSocket:
        socket = KebaSocket(self._config.keba.listen)
        self._jobs.append(socket.run)
        return socket

    @cached_property
    def _buses(self) -> "Buses":
        from steuerbox.devices.modbus.bus import Buses

        buses = Buses()
        self._jobs.append(buses.run)
        return buses
