"""Meter values from the gateway's consumer interface. None leaves without the consent that allows it."""

from decimal import Decimal
from typing import Annotated

from pydantic import Field

from clscore.messages.base import Confirmed, Name, Part, Text
from clscore.times import Instant

GATEWAY_METER = "site/gateway-meter"

Energy = Annotated[Decimal, Field(ge=0, max_digits=24, decimal_places=9)]


class MeterValue(Part):
    at: Instant
    meter: Text
    import_wh: Energy | None = None
    export_wh: Energy | None = None
    is_disturbed: bool = False


class Consent(Part):
    """The customer's decision: to share, or to stop."""

    id: Name
    position: int = Field(ge=0, lt=2**62)
    """A later decision has a higher one, whatever the clock did."""
    at: Instant
    is_given: bool
    wording: int = Field(ge=1, le=1000)
    """The version of the text that the customer saw."""


class MeterShare(Confirmed):
    consent: Consent
    value: MeterValue | None = None
