"""All relays and contacts of a site, as the cycle sees them."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

from steuerbox.config.codings import LoadLevel, Step
from steuerbox.config.relays import BoardSettings, GpioBoardSettings, GridOutputSettings, RelaySettings
from steuerbox.devices.relays.board import Board, Pins
from steuerbox.devices.relays.contacts import Input, Output
from steuerbox.devices.relays.gpio import GpioPins
from steuerbox.model.readings import RelayReadings

if TYPE_CHECKING:
    from steuerbox.devices.modbus.bus import Buses

log = logging.getLogger(__name__)


class Relays:
    def __init__(
        self, settings: RelaySettings, buses: Callable[[], "Buses"], on_change: Callable[[], None]
    ) -> None:
        self.changed = asyncio.Event()
        """Set with every new reading; whoever waits for it clears it."""
        self._on_change = on_change
        self._outputs = {name: Output(output) for name, output in settings.outputs.items()}
        self._spare = {name: Output(_single_contact(name)) for name in settings.spare}
        self._stored = self._outputs | {f"relay {name}": output for name, output in self._spare.items()}
        self._inputs = {name: Input(each) for name, each in settings.inputs.items()}
        self._boards = [self._board(board, buses) for board in settings.boards.values()]
        self._board_of = {output: board for board in self._boards for output in board.outputs}
        self._announced = self.read()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            for board in self._boards:
                tasks.create_task(board.run())

    def read(self) -> RelayReadings:
        spare = {name: self._board_of[output].reading(output).step for name, output in self._spare.items()}
        return RelayReadings(
            {name: self._board_of[output].reading(output) for name, output in self._outputs.items()},
            {name: each.reading(time.monotonic()) for name, each in self._inputs.items()},
            {name: None if step is None else step is LoadLevel.FREE for name, step in spare.items()},
        )

    def allow(self, steps: Mapping[str, Step]) -> None:
        """Each output takes the loosest step of its coding that keeps to the one given."""
        for name, limit in steps.items():
            self._want(self._outputs[name], limit)

    def switch_spare(self, closed: Mapping[str, bool]) -> None:
        """A spare relay that is not named opens."""
        for name, output in self._spare.items():
            self._want(output, LoadLevel.FREE if closed.get(name) else LoadLevel.OFF)

    def steps(self) -> dict[str, Step]:
        """What is to be restored after a power cut."""
        return {name: output.goal for name, output in self._stored.items() if output.goal is not None}

    def restore(self, steps: Mapping[str, Step]) -> None:
        for name in steps.keys() & self._stored.keys():
            self._stored[name].restore(steps[name], time.monotonic())

    def _want(self, output: Output, limit: Step) -> None:
        if (step := output.settings.step_for(limit)) != output.wanted:
            output.wanted = step
            output.advance(time.monotonic())
            self._board_of[output].wake.set()

    def _board(self, board: BoardSettings, buses: Callable[[], "Buses"]) -> Board:
        relays = {*board.relays, *board.latching}
        outputs = [each for each in self._stored.values() if each.settings.contacts[0] in relays]
        inputs = [each for each in self._inputs.values() if each.settings.contacts[0] in board.inputs]
        return Board(board, _pins(board, buses), outputs, inputs, self._announce)

    def _announce(self) -> None:
        before, now = self._announced, self.read()
        if now == before:
            return
        self._announced = now
        for name, output in now.outputs.items():
            if output.problem and output.problem != before.outputs[name].problem:
                log.warning("output %s: %s", name, output.problem)
            elif output.step is not None and output.step != before.outputs[name].step:
                log.info("output %s: %s", name, output.step)
        for name, each in now.inputs.items():
            if each != before.inputs[name]:
                state = f"falls back to {each.step}" if each.is_fallback else str(each.step)
                if each.problem:
                    log.warning("input %s: %s: %s", name, state, each.problem)
                else:
                    log.info("input %s: %s", name, state)
        self.changed.set()
        self._on_change()


def _pins(board: BoardSettings, buses: Callable[[], "Buses"]) -> Pins:
    if isinstance(board, GpioBoardSettings):
        return GpioPins(board)
    from steuerbox.devices.relays.modbus import ModbusPins

    return ModbusPins(board, buses())


def _single_contact(name: str) -> GridOutputSettings:
    # No hold time: the box cannot know which of the two positions is the limit.
    return GridOutputSettings(role="grid", contacts=(name,), coding="contactor", hold_s=0)
