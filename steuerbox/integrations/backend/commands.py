"""Takes the backend's commands and its time. The traffic light may also come as a bare word."""

from datetime import timedelta

from clscore.messages.base import MessageError
from clscore.messages.commands import (
    BackendTime,
    FunctionCommand,
    GridStateCommand,
    Light,
)
from clscore.mqtt import Publication
from steuerbox.integrations.local_commands import CommandHost

_BARE_LIGHTS = {light.encode(): light for light in Light}
# When a whole fleet reconnects, the answer to a Hello can be this late.
_TIME_TOLERANCE = timedelta(seconds=60)


class BackendCommands:
    """Each handler runs a cycle before it returns, and raises MessageError to drop its message."""

    def __init__(self, host: CommandHost) -> None:
        self._host = host

    def take_light(self, arrived: Publication) -> None:
        book = self._host.present_commands()
        light = _BARE_LIGHTS.get(arrived.payload.strip().lower())
        lights = [held for held in book.held if isinstance(held.command, GridStateCommand)]
        if light is None:
            book = book.accept(GridStateCommand.decode(arrived.payload), book.clock.now)
        elif arrived.retained and any(held.wants_receipts for held in lights[-1:]):
            raise MessageError("a retained bare word may be older than the last command")
        else:
            book = book.accept_bare(light, book.clock.now)
        self._host.replace_commands(book)

    def take_function(self, arrived: Publication) -> None:
        book = self._host.present_commands()
        self._host.replace_commands(book.accept(FunctionCommand.decode(arrived.payload), book.clock.now))

    def take_time(self, arrived: Publication) -> None:
        if arrived.retained:
            raise MessageError("a retained time is out of date")
        book = self._host.present_commands().confirmed(
            BackendTime.decode(arrived.payload).at, _TIME_TOLERANCE
        )
        self._host.replace_commands(book.resynced())
