"""Turns what another control box says with its contacts into commands."""

from clscore.messages.commands import Function, Level, Target
from steuerbox.config.codings import LoadLevel
from steuerbox.devices.relays.bank import Relays
from steuerbox.integrations.local_commands import INPUT_PREFIX, CommandHost, LocalCommands
from steuerbox.model.readings import InputReading

_LIMITS = {LoadLevel.OFF: Level(limit_w=0), LoadLevel.DIM: Level(minimum=True)}


async def follow_inputs(relays: Relays, host: CommandHost) -> None:
    while True:
        relays.changed.clear()
        for name, reading in relays.read().inputs.items():
            _obey(LocalCommands(host, INPUT_PREFIX + name), reading)
        await relays.changed.wait()


def _obey(commands: LocalCommands, reading: InputReading) -> None:
    if reading.is_fallback and reading.problem is None:
        return  # Not read yet. What was stored goes on for that moment, and no false record is made.
    kind = Function.COMMUNICATION_LOSS if reading.is_fallback else Function.DIRECT
    levels: dict[Target, Level | None] = dict.fromkeys((Target.CONSUMPTION, Target.FEED_IN))
    if isinstance(reading.step, LoadLevel):
        levels[Target.CONSUMPTION] = _LIMITS.get(reading.step)
    elif reading.step < 100:
        levels[Target.FEED_IN] = Level(percent=reading.step)
    for target, level in levels.items():
        commands.hold(target, level, kind)
