"""One relay board: what its driver must do, and the loop that switches and reads it."""

import asyncio
import contextlib
import time
from collections.abc import Callable, Mapping
from typing import Protocol

from clscore.causes import Cause
from steuerbox.config.codings import looseness
from steuerbox.config.relays import BoardSettings
from steuerbox.devices.relays.contacts import Input, Output
from steuerbox.model.readings import OutputReading

_RETRY_S = 1.0


class BoardError(Exception):
    """Its text tells the installer why."""


class Pins(Protocol):
    """True is a coil with current, or a closed input. Every method raises BoardError."""

    poll_s: float

    async def outputs(self, at_first: Mapping[int, bool]) -> dict[int, bool]:
        """Reads them back. A board that must be given values when it is taken over gets `at_first`."""

    async def inputs(self) -> dict[int, bool]: ...

    async def write(self, channel: int, on: bool) -> None: ...

    def close(self) -> None: ...


class Board:
    def __init__(
        self,
        settings: BoardSettings,
        pins: Pins,
        outputs: list[Output],
        inputs: list[Input],
        after_pass: Callable[[], None],
    ) -> None:
        self.outputs = outputs
        self.wake = asyncio.Event()
        self._settings = settings
        self._pins = pins
        self._inputs = inputs
        self._after_pass = after_pass
        self._closed: dict[str, bool] = {}
        """A latching relay is missing until it has had a pulse, as it cannot be read back."""
        self._stuck: dict[Output, str] = {}
        self._problem: str | None = None
        self._online = False

    def reading(self, output: Output) -> OutputReading:
        settings, step = output.settings, None
        if self._online and all(name in self._closed for name in settings.contacts):
            step = settings.table.get(settings.pattern(self._closed))
        holding = output.wanted not in (None, output.goal)
        return OutputReading(self._online, self._problem or self._stuck.get(output), step, holding)

    async def run(self) -> None:
        """The contacts stay as they are when it ends, so that a restart does not lift a limit."""
        with contextlib.closing(self._pins):
            while True:
                self.wake.clear()
                try:
                    await self._pass()
                except BoardError as error:
                    self._online, self._problem, self._closed = False, str(error), {}
                    for each in self._inputs:
                        each.fail(str(error), time.monotonic())
                self._after_pass()
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(self._pins.poll_s if self._online else _RETRY_S):
                        await self.wake.wait()

    async def _pass(self) -> None:
        for output in self.outputs:
            output.advance(time.monotonic())
        await self._read_back()
        if self._inputs:
            levels = await self._pins.inputs()
            closed = {name: levels[channel] for name, channel in self._settings.inputs.items()}
            for each in self._inputs:
                each.see(closed, time.monotonic())
        for output in self.outputs:
            await self._switch(output)
        self._online, self._problem = True, None

    async def _read_back(self) -> None:
        relays = self._settings.relays
        goals = {name: to for output in self.outputs for name, to in output.goal_positions().items()}
        coils = await self._pins.outputs({relays[name]: to for name, to in goals.items() if name in relays})
        self._closed.update((name, coils[channel]) for name, channel in relays.items())
        for pair in self._settings.latching.values():
            for channel in (pair.close, pair.open):
                if coils[channel]:  # A pulse was cut short, and would burn the coil.
                    await self._pins.write(channel, False)

    async def _switch(self, output: Output) -> None:
        if output.goal is None:
            return
        for name, to in self._to_find_position(output):
            await self._move(name, to)
        while move := output.next_move(self._closed):
            name, to = move
            await self._move(name, to)
            if self._closed[name] != to:
                # Going on with the next contact could pass through a looser state.
                self._stuck[output] = Cause(
                    "relay.stuck",
                    "relay {name} does not follow; check the module's manual override",
                    name=name,
                )
                return
        self._stuck.pop(output, None)

    def _to_find_position(self, output: Output) -> list[tuple[str, bool]]:
        """Pulses for latching relays in unknown positions: first those that move towards a stricter step."""
        goal, settings = output.goal_positions(), output.settings

        def worst_after(name: str) -> list[float]:
            left = (
                s for pattern, s in settings.table.items() if settings.positions(pattern)[name] == goal[name]
            )
            return sorted(map(looseness, left), reverse=True)

        return [(name, goal[name]) for name in sorted(goal, key=worst_after) if name not in self._closed]

    async def _move(self, name: str, closed: bool) -> None:
        board = self._settings
        if pair := board.latching.get(name):
            channel = pair.close if closed else pair.open
            try:
                await self._pins.write(channel, True)
                await asyncio.sleep(board.pulse_s)
            except asyncio.CancelledError:
                with contextlib.suppress(BoardError):
                    await self._pins.write(channel, False)
                raise
            await self._pins.write(channel, False)
            self._closed[name] = closed
        else:
            await self._pins.write(board.relays[name], closed)
        await asyncio.sleep(board.settle_s)
        await self._read_back()
