"""A Modbus relay module: a coil for each relay, a discrete input for each contact."""

from collections.abc import Iterable, Mapping

from steuerbox.config.relays import ModbusBoardSettings
from steuerbox.devices.modbus.bus import Buses, ModbusError, Table
from steuerbox.devices.relays.board import BoardError

_MOST_IN_ONE_READ = 64


class ModbusPins:
    def __init__(self, settings: ModbusBoardSettings, buses: Buses) -> None:
        self.poll_s = 0.25 if settings.inputs else 1.0
        self._settings = settings
        self._unit = buses.unit(settings)

    async def outputs(self, at_first: Mapping[int, bool]) -> dict[int, bool]:
        return await self._read(Table.COIL, self._settings.output_channels)

    async def inputs(self) -> dict[int, bool]:
        return await self._read(Table.DISCRETE, self._settings.inputs.values())

    async def write(self, channel: int, on: bool) -> None:
        try:
            await self._unit.write_coil(channel, on)
        except ModbusError as error:
            raise BoardError(str(error)) from None

    def close(self) -> None:
        """The line is shared, and closes with the box."""

    async def _read(self, table: Table, addresses: Iterable[int]) -> dict[int, bool]:
        """Neighbours are read at once, so that a pattern is seen whole."""
        found: dict[int, bool] = {}
        ordered = sorted(addresses)
        for first in ordered:
            if first not in found:
                count = max(each for each in ordered if each < first + _MOST_IN_ONE_READ) - first + 1
                try:
                    bits = await self._unit.read(table, first, count)
                except ModbusError as error:
                    raise BoardError(str(error)) from None
                found.update((first + offset, bool(bit)) for offset, bit in enumerate(bits))
        return found
