"""How the two ends find out what the other is missing."""

from pydantic import Field

from clscore.messages.base import Message, Name, Text
from clscore.times import Instant

HEARTBEAT_S = 120
"""A connected box sends its status at least this often; gateways close a channel after 180 s of silence."""


class Hello(Message):
    """What a box holds. Sent after each connect and on `HelloRequest`; the backend sends what is missing."""

    software: Text
    commands: list[Name] = Field(max_length=2000)
    """The ids of the commands that are in force or still to come."""
    documents: dict[Text, Instant] = Field(max_length=100)
    """For each topic, `issued_at` of the document held."""


class HelloRequest(Message):
    """The backend has restarted or lost its broker while the box stayed connected."""


class Ack(Message):
    """The backend has stored these `Confirmed` messages."""

    message_ids: list[Name] = Field(max_length=1000)
