"""Signed records on their way up, and signed lists of drivers on their way down."""

from typing import Annotated, Literal

from pydantic import Field, StringConstraints

from clscore.messages.base import Confirmed, Document, Message, Name, Part

RECORD_TOPIC = "records/signed"
WANTED_TOPIC = "control/records"
DRIVERS_TOPIC = "control/drivers"

Series = Literal["charge", "wallbox", "logbook"]
"""Each is numbered from 1 without gaps. A wallbox's records carry its own signature."""
Number = Annotated[int, Field(ge=1, lt=2**31)]
Hex = Annotated[str, StringConstraints(pattern=r"^[0-9a-f]{2,400}$")]


class RecordReport(Confirmed):
    journal: Name
    series: Series
    number: Number
    text: str
    key: Hex
    """The box's."""
    signature: Hex | None = None
    """A charge's record holds its own."""
    wallbox_key: Annotated[str, StringConstraints(pattern=r"^[ -~]{1,1000}$")] | None = None
    transaction: Annotated[str, StringConstraints(pattern=r"^-?[0-9]{1,20}$")] | None = None


def passed_on_text(box_id: str, report: RecordReport) -> str:
    """What the box signs of a wallbox's record: that it arrived so, with this key."""
    facts = box_id, report.journal, report.number, report.transaction, report.wallbox_key, report.text
    return "\n".join("" if fact is None else str(fact) for fact in facts)


PASSED_ON = "wallbox record"


class Missing(Part):
    series: Series
    first: Number
    last: Number | None = None
    """None: all from `first` on. The box then sends its newest, which shows the backend the gap."""


class RecordsWanted(Message):
    missing: dict[Name, tuple[Missing, ...]] = Field(max_length=100)
    """By journal. A journal or series that is not named is wanted from its beginning if `is_complete`."""
    is_complete: bool = False


class SignedDrivers(Document):
    text: str
    """A `DriverList` as JSON."""
    signature: Hex
    key: Hex
