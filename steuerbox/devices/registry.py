"""Makes the drivers that a configuration names."""

import asyncio
from collections.abc import Awaitable, Callable

from steuerbox.devices.charger import Charger
from steuerbox.devices.keba.driver import KebaCharger
from steuerbox.devices.keba.socket import KebaSocket
from steuerbox.site.config import BoxConfig


class Devices:
    def __init__(self, config: BoxConfig, on_change: Callable[[], None]) -> None:
        self._jobs: list[Callable[[], Awaitable[None]]] = []
        self.chargers: dict[str, Charger] = {}
        if config.chargers:
            socket = KebaSocket(config.keba.listen)
            self._jobs.append(socket.run)
            for name, settings in config.chargers.items():
                self.chargers[name] = KebaCharger(settings, socket, on_change)
        self._jobs += [charger.run for charger in self.chargers.values()]

    async def run(self) -> None:
        await asyncio.gather(*(job() for job in self._jobs))
