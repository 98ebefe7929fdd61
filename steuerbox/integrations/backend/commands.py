"""Takes the backend's commands and its time. The traffic light may also come as a bare word."""

from dataclasses import replace
from datetime import timedelta

from clscore.messages import topics
from clscore.messages.base import MessageError
from clscore.messages.commands import (
    FUNCTION_TOPIC,
    TIME_TOPIC,
    BackendTime,
    FunctionCommand,
    GridStateCommand,
    Light,
)
from clscore.mqtt import Publication
from steuerbox.control.cycle import Decision
from steuerbox.integrations.local_commands import confirm_time, present_book
from steuerbox.model.snapshot import Snapshot
from steuerbox.runtime.box import Box

_BARE_LIGHTS = {light.encode(): light for light in Light}
# When a whole fleet reconnects, the answer to a Hello can be this late.
_TIME_TOLERANCE = timedelta(seconds=60)


def attach(box: Box) -> None:
    def take_light(arrived: Publication) -> None:
        book = present_book(box)
        light = _BARE_LIGHTS.get(arrived.payload.strip().lower())
        lights = [held for held in book.held if isinstance(held.command, GridStateCommand)]
        if light is None:
            book = book.accept(GridStateCommand.decode(arrived.payload), book.clock.now)
        elif arrived.retained and any(held.wants_receipts for held in lights[-1:]):
            raise MessageError("a retained bare word may be older than the last command")
        else:
            book = book.accept_bare(light, book.clock.now)
        box.change(commands=book)

    def take_function(arrived: Publication) -> None:
        book = present_book(box)
        box.change(commands=book.accept(FunctionCommand.decode(arrived.payload), book.clock.now))

    def take_time(arrived: Publication) -> None:
        if arrived.retained:
            raise MessageError("a retained time is out of date")
        confirm_time(box, BackendTime.decode(arrived.payload).at, _TIME_TOLERANCE)

    def watch_link(snapshot: Snapshot, decision: Decision) -> None:
        book = box.state.commands
        is_linked = box.link.connected or box.config.uplink is None  # a box alone has no link to lose
        if is_linked != (book.circumstances.silent_since is None):
            box.state = replace(box.state, commands=book.linked(is_linked))

    box.conversation.handle(topics.GRID_STATE, take_light)
    box.conversation.handle(FUNCTION_TOPIC, take_function)
    box.conversation.handle(TIME_TOPIC, take_time)
    box.after_cycle.append(watch_link)
