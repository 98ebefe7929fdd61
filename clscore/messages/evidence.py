"""The proof that a limit was carried out."""

from datetime import timedelta
from typing import Annotated, NamedTuple

from pydantic import Field

from clscore.causes import Coded
from clscore.messages.base import Confirmed, Name, Part, Text
from clscore.messages.commands import Party, Target, Watts
from clscore.times import Instant

EVIDENCE_TOPIC = "records/intervention"
KEPT_FOR = timedelta(days=800)
"""After the release. The rules ask for two years."""
FILE_START = '{"format": "steuerbox evidence", "v": 1}'
"""The first line of a download of signed evidence."""


class Intervention(Part):
    """The time in which one command holds one target at one value."""

    id: Name
    command_id: Name
    kind: Name
    party: Party
    sender: Text | None = None
    source: Text
    """How the command reached the box: `backend`, a contact input or a protocol."""
    target: Target
    limit_w: Watts | None = None
    closed: bool | None = None
    """For a relay, in place of `limit_w`."""
    minimum_w: Watts | None = None
    """The site's §14a minimum at the time."""
    received_at: Instant
    began_at: Instant
    effective_at: Instant | None = None
    """When the devices had confirmed the limit and a power that was not in doubt kept to it."""
    released_at: Instant | None = None
    problem: Text | None = None
    """The first device that did not follow. It stays when the device recovers."""
    problem_cause: Coded = None
    caveat: Text | None = None
    """The first reason why the measured power is not a full proof, from `effective_at` on. It stays."""
    caveat_cause: Coded = None


class Sample(Part):
    at: Instant
    power_w: Annotated[float, Field(ge=-1e12, le=1e12)] | None = None
    doubt: Text | None = None
    """Why the power may be untrue, or is not the whole of it."""
    doubt_cause: Coded = None

    @property
    def is_proof(self) -> bool:
        """Of compliance or of an excess."""
        return self.power_w is not None and not self.doubt


class EvidenceReport(Confirmed):
    intervention: Intervention
    revision: int = Field(ge=0, lt=2**31)
    """Counts the reports on this intervention, so that a repeated one cannot undo a later one."""
    samples: tuple[Sample, ...] = Field(default=(), max_length=1000)
    """Those since the last report."""
    signature: Text | None = None
    """By the key of the box's records; see `clscore.records.signing`."""
    key: Text | None = None
    """The public key, as hexadecimal DER."""


class SignedText(NamedTuple):
    """A report as it is kept, and a line of the download."""

    text: str
    signature: str | None = None
    key: str | None = None


def file_end(reports: int) -> str:
    return f'{{"reports": {reports}}}'


def exceeds(power_w: float, limit_w: float | None) -> bool:
    """Meters are inexact, and a current limit means more power when the voltage is high."""
    return limit_w is not None and power_w > limit_w * 1.1 + 100
