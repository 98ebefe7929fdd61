"""Runs the relay boards: stores what the outputs say, and turns input contacts into commands."""

import asyncio
from collections.abc import Mapping

from clscore.messages import commands
from clscore.messages.commands import Function, Target
from steuerbox.config.codings import LoadLevel, Step
from steuerbox.control.cycle import Decision
from steuerbox.devices.relays.bank import Relays
from steuerbox.integrations.local_commands import LocalCommands, withdraw_commands
from steuerbox.model.readings import InputReading
from steuerbox.model.snapshot import Snapshot
from steuerbox.runtime.box import Box
from steuerbox.store.json_store import JsonStore

_SOURCE = "input "
_LIMITS = {LoadLevel.OFF: commands.Level(limit_w=0), LoadLevel.DIM: commands.Level(minimum=True)}


def attach(box: Box) -> "RelayFeature | None":
    # A command outlasts a restart, and so would outlast the removal of its input.
    sources = {held.source for held in box.state.commands.held if held.is_open}
    removed = {each for each in sources if each.startswith(_SOURCE)}
    removed -= {_SOURCE + name for name in box.config.relays.inputs}
    for source in removed:
        withdraw_commands(box, source)
    return RelayFeature(box) if box.config.relays.boards else None


class RelayFeature:
    def __init__(self, box: Box) -> None:
        self._box = box
        self._changed = asyncio.Event()
        self._relays = Relays(box.config.relays, lambda: box.devices.modbus.buses, self._changed.set)
        self._shelf: JsonStore[Mapping[str, Step]] = JsonStore(box.database, "relays", dict[str, Step])
        self._stored = self._shelf.load().get("steps", {})
        self._relays.restore(self._stored)
        self._inputs = {name: LocalCommands(box, _SOURCE + name) for name in box.config.relays.inputs}
        box.relays = self._relays
        box.after_cycle.append(self._switch_and_store)
        box.jobs += [self._relays.run, self._follow_boards]

    def _switch_and_store(self, snapshot: Snapshot, decision: Decision) -> None:
        self._relays.switch_spare(decision.grid.relays)
        if (steps := self._relays.steps()) != self._stored:
            self._shelf.put("steps", steps)
            self._stored = steps

    async def _follow_boards(self) -> None:
        while True:
            await self._changed.wait()
            self._changed.clear()
            for name, reading in self._relays.read().inputs.items():
                self._obey(name, reading)
            self._box.change()

    def _obey(self, name: str, reading: InputReading) -> None:
        if reading.is_fallback and reading.problem is None:
            return  # Not read yet. What was stored goes on for that moment, and no false record is made.
        kind = Function.COMMUNICATION_LOSS if reading.is_fallback else Function.DIRECT
        levels: dict[Target, commands.Level | None] = dict.fromkeys((Target.CONSUMPTION, Target.FEED_IN))
        if isinstance(reading.step, LoadLevel):
            levels[Target.CONSUMPTION] = _LIMITS.get(reading.step)
        elif reading.step < 100:
            levels[Target.FEED_IN] = commands.Level(percent=reading.step)
        for target, level in levels.items():
            self._inputs[name].hold(target, level, kind)
