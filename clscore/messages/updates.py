"""A release on its way to a box. The box asks for each piece, so it sets the pace and resumes by itself."""

from typing import Annotated, Literal

from pydantic import ConfigDict, Field, StringConstraints

from clscore.causes import Coded
from clscore.messages.base import Confirmed, Document, Message, Name, Part, Text

OFFER_TOPIC = "control/update/offer"
PIECE_TOPIC = "control/update/piece"
WANTED_TOPIC = "site/update"
REPORT_TOPIC = "receipts/update"

PIECE_BYTES = 16 * 1024
"""Small, since a grid command may have to queue behind one piece on a slow link."""
MAX_BUNDLE_BYTES = 64 * 2**20

Version = Annotated[str, StringConstraints(pattern=r"^(0|[1-9][0-9]{0,5})(\.(0|[1-9][0-9]{0,5})){2}$")]
Step = Literal[
    "downloading", "waiting", "trial", "installed", "refused", "failed", "rolled-back", "withdrawn"
]


class Head(Part):
    """The first line of a bundle."""

    v: Literal[1] = 1
    manifest: str = Field(max_length=32_000)
    """JSON, kept as the text that was signed."""
    key: str = Field(pattern=r"^[0-9a-f]{64}$")
    signature: str = Field(pattern=r"^[0-9a-f]{128}$")


class Offer(Part):
    attempt: Name
    head: Head
    by: Text


class UpdateOffer(Document):
    offer: Offer | None = None
    """None withdraws the last one."""


class PieceWanted(Confirmed):
    attempt: Name
    number: int = Field(ge=0, lt=MAX_BUNDLE_BYTES // PIECE_BYTES)


class Piece(Message):
    model_config = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")

    attempt: Name
    number: int = Field(ge=0)
    data: bytes = Field(max_length=PIECE_BYTES)


class UpdateReport(Confirmed):
    attempt: Name
    step: Step
    detail: Text = ""
    detail_cause: Coded = None
