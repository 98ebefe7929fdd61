"""The envelope of every payload: JSON with a format version."""

import uuid
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, StringConstraints, ValidationError

from clscore.errors import InputError
from clscore.times import Instant
from clscore.validation import explain

MAX_PAYLOAD_BYTES = 256 * 1024

Name = Annotated[str, StringConstraints(pattern=r"^[A-Za-z0-9][A-Za-z0-9_-]{0,63}$")]
"""Names a box, device or command. It is safe as one level of a topic, path or broker rule."""

Text = Annotated[str, StringConstraints(max_length=500)]


class MessageError(InputError):
    """A payload is malformed, oversized or of an unknown version."""


class Part(BaseModel):
    # Unknown keys are ignored, so that a newer peer can add fields within one version.
    model_config = ConfigDict(frozen=True, extra="ignore", allow_inf_nan=False)


class Message(Part):
    v: Literal[1] = 1

    def encode(self) -> bytes:
        return self.model_dump_json(exclude_none=True).encode()

    @classmethod
    def decode(cls, payload: bytes) -> Self:
        if len(payload) > MAX_PAYLOAD_BYTES:
            raise MessageError(f"{len(payload)} bytes is more than the limit of {MAX_PAYLOAD_BYTES}")
        try:
            message = cls.model_validate_json(payload)
        except ValidationError as error:
            raise MessageError("; ".join(explain(error))) from None
        if "v" not in message.model_fields_set:
            raise MessageError("v: the format version is missing")
        return message


def new_id() -> str:
    return uuid.uuid4().hex


class Confirmed(Message):
    """Goes up through the outbox, and is repeated until the backend has stored it and sent an `Ack`."""

    message_id: Name = Field(default_factory=new_id)


class Document(Message):
    """State that the backend wants a box to hold. On each topic the newest replaces the others."""

    issued_at: Instant
