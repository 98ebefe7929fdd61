"""Pairing EEBUS devices: what the backend asks for, and what a box reports."""

import re
from typing import Annotated, Literal

from pydantic import AfterValidator, BeforeValidator, Field, StringConstraints

from clscore.address import Address
from clscore.causes import Coded
from clscore.config import Settings
from clscore.errors import InputError
from clscore.messages.base import Confirmed, Document, Name, Part, Text
from clscore.times import Instant

PAIRINGS = "control/eebus"
EEBUS_STATUS = "site/eebus"
SHIP_PORT = 4712
MOST_DEVICES = 20
MOST_CANDIDATES = 8

_IN_QR_CODE = re.compile(r"(?:^|;)\s*SKI:([^;]*)", re.IGNORECASE)


def parse_ski(text: str) -> str:
    """As printed on a label, with any spaces, colons or dashes, or the whole text of its QR code."""
    if (in_code := _IN_QR_CODE.search(text)) is not None:
        text = in_code[1]
    ski = re.sub(r"[\s:-]", "", text).lower()
    if not re.fullmatch(r"[0-9a-f]{40}", ski):
        raise ValueError("must be the device's SKI: 40 digits and letters from a to f")
    return ski


def parse_ship_address(text: object) -> Address:
    return Address.parse(text, SHIP_PORT)


Ski = Annotated[str, StringConstraints(max_length=1000), AfterValidator(parse_ski)]
"""The SHA-1 of a public key, by which EEBUS devices know each other."""
ShipAddress = Annotated[Address, BeforeValidator(parse_ship_address)]

DeviceState = Literal["unpaired", "offline", "awaiting-trust", "connected", "refusing"]


class Pairing(Part):
    ski: Ski | None = None
    """None: not paired."""
    address: ShipAddress | None = None
    """None: the device connects to the box, or is found by mDNS."""


class NewPairing(Settings):
    """What a user asks for."""

    ski: Ski
    address: ShipAddress | None = None


class OrderedPairing(Pairing):
    at: Instant
    """A box carries out each order once, so that an old one does not undo the installer's work."""


class Pairings(Document):
    devices: dict[Name, OrderedPairing] = Field(max_length=2 * MOST_DEVICES)


class DeviceStatus(Pairing):
    limits: Literal["consumption", "production"]
    paired_by: Literal["configuration", "installer", "backend"]
    state: DeviceState
    problem: Text | None = None
    problem_cause: Coded = None
    ordered_at: Instant | None = None
    """Of the backend's last order that the box has carried out."""


class Candidate(Part):
    """A device that has shown itself and is not paired. Nothing that it says of itself is checked."""

    ski: Ski
    host: Text
    address: Address | None = None
    label: Text = ""


class EebusStatus(Confirmed):
    at: Instant
    ski: Ski
    """The box's own, to be entered in the device."""
    ship_id: Text
    listen: Address
    devices: dict[Name, DeviceStatus] = Field(max_length=2 * MOST_DEVICES)
    candidates: list[Candidate] = Field([], max_length=MOST_CANDIDATES)

    def holder_of(self, ski: str | None, *, beside: str) -> str | None:
        """Two entries for one direction of one device would overwrite each other's limit."""
        alike = {name: it for name, it in self.devices.items() if it.limits == self.devices[beside].limits}
        return next((name for name, it in alike.items() if name != beside and ski and it.ski == ski), None)

    def check(self, name: str, pairing: Pairing) -> None:
        if pairing.ski == self.ski:
            raise InputError("ski: is the box's own; enter the device's")
        if (other := self.holder_of(pairing.ski, beside=name)) is not None:
            raise InputError(f"ski: is already that of {other}")
