"""Takes the traffic light, as a command or as a bare word."""

from clscore.messages import topics
from clscore.messages.base import MessageError
from clscore.messages.commands import GridStateCommand, Light
from clscore.mqtt import Publication
from clscore.times import utc_now
from steuerbox.runtime.box import Box

_BARE_LIGHTS = {light.encode(): light for light in Light}


def attach(box: Box) -> None:
    def take(arrived: Publication) -> None:
        book = box.state.commands
        light = _BARE_LIGHTS.get(arrived.payload.strip().lower())
        if light is None:
            book = book.accept(GridStateCommand.decode(arrived.payload), utc_now())
        elif arrived.retained and any(held.wants_receipts for held in book.held[-1:]):
            raise MessageError("a retained bare word may be older than the last command")
        else:
            book = book.accept_bare(light, utc_now())
        box.change(commands=book)

    box.conversation.handle(topics.GRID_STATE, take)
