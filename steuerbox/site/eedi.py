"""The [eedi] section: a backend that speaks CLS.EEDI."""

from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from clscore.channel.settings import ChannelSettings
from clscore.config import Settings


def _names_one_topic(topic: str) -> str:
    if not topic.isprintable() or {"+", "#"} & set(topic):
        raise ValueError("must be one topic, without + or #")
    return topic


Topic = Annotated[str, Field(min_length=1, max_length=500), AfterValidator(_names_one_topic)]


class EediSettings(Settings):
    channel: ChannelSettings
    """The way to that backend's broker, with a proxy profile of its own."""
    client_id: str | None = Field(None, min_length=1, max_length=200)
    """The box's name at the broker and in its messages. Without it, the box's `id`."""
    username: str | None = Field(None, min_length=1, max_length=200)
    """If the broker asks for a login."""
    password: str | None = Field(None, max_length=200, repr=False)
    """Goes with `username`."""
    to_box: Topic | None = None
    """The topic that the box listens to. Without it, `clseedi/to-localdevice/` and the client id."""
    from_box: Topic | None = None
    """The topic that the box sends on. Without it, `clseedi/from-localdevice/` and the client id."""
    keepalive_s: int = Field(90, ge=1, le=3600)
    """How often a silent link is checked. Keep it below the gateway's idle limit."""

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if self.password is not None and self.username is None:
            raise ValueError("username: is missing; a password needs it")
        to_box, from_box = self.topics("box")
        if to_box == from_box:
            raise ValueError("from_box: must differ from to_box")
        if self.client_id and not (self.to_box and self.from_box) and {"+", "#"} & set(self.client_id):
            raise ValueError("client_id: cannot be part of a topic; set to_box and from_box")
        return self

    def topics(self, box_id: str) -> tuple[str, str]:
        """To the box, and from it."""
        name = self.client_id or box_id
        return (
            self.to_box or f"clseedi/to-localdevice/{name}",
            self.from_box or f"clseedi/from-localdevice/{name}",
        )
