"""Who may charge at a site."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, StringConstraints

from clscore.errors import InputError
from clscore.market.tariff import Label
from clscore.messages.base import Part

PURPOSE = "drivers"
MOST_DRIVERS = 300
MOST_TAGS = 5

DriverId = Annotated[str, StringConstraints(pattern=r"^[a-z0-9][a-z0-9_-]{0,31}$")]
"""Stands in the records, and is the driver's name for logging in."""


def plain_tag(tag: str) -> str:
    """Readers print the same card as 04:a1:b2 or 04A1B2."""
    return re.sub(r"[\s:-]", "", tag).upper()


def _checked_tag(tag: str) -> str:
    if not re.fullmatch(r"[0-9A-Z_*.]{4,36}", tag := plain_tag(tag)):
        raise ValueError("must be 4 to 36 letters or digits, such as 04A1B2C3")
    return tag


Tag = Annotated[str, StringConstraints(max_length=100), AfterValidator(_checked_tag)]


class Driver(Part):
    id: DriverId
    name: Label
    pin_hash: str | None = None
    tags: tuple[str, ...] = ()
    is_granted: bool = True
    """A withdrawn driver stays on the list, so that the site stays closed."""


class Grant(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True)

    name: Label
    pin: Annotated[str, StringConstraints(pattern=r"^[0-9]{6,12}$")] | None = Field(default=None, repr=False)
    """Without it a known driver keeps theirs."""
    tags: tuple[Tag, ...] = Field(default=(), max_length=MOST_TAGS)
    """RFID tags, as the wallbox reports them."""


class DriverList(Part):
    """What the backend signs."""

    v: Literal[1] = 1
    box: str
    revision: int
    """Only ever rises, so that an old list cannot bring a withdrawn driver back."""
    drivers: tuple[Driver, ...] = Field(max_length=MOST_DRIVERS)


class DriverError(InputError):
    """Pages translate `code`."""

    def __init__(self, code: Literal["no-means", "tag-taken", "too-many", "not-yours"], text: str) -> None:
        super().__init__(text)
        self.code = code


def granted(drivers: Sequence[Driver], driver_id: str, grant: Grant, pin_hash: str | None) -> list[Driver]:
    known = next((each for each in drivers if each.id == driver_id), None)
    others = forgotten(drivers, driver_id)
    pin_hash = pin_hash or (known.pin_hash if known else None)
    if not pin_hash and not grant.tags:
        raise DriverError("no-means", "a driver needs a pin or a tag")
    if holder := next((each for each in others if set(each.tags) & set(grant.tags)), None):
        raise DriverError("tag-taken", f"tags: one of them belongs to {holder.id}")
    if len(others) >= MOST_DRIVERS:
        raise DriverError("too-many", f"a site has at most {MOST_DRIVERS} drivers")
    driver = Driver(id=driver_id, name=grant.name, pin_hash=pin_hash, tags=tuple(dict.fromkeys(grant.tags)))
    return sorted([*others, driver], key=lambda each: each.id)


def withdrawn(drivers: Iterable[Driver], driver_id: str) -> list[Driver]:
    return [
        each.model_copy(update={"is_granted": False}) if each.id == driver_id else each for each in drivers
    ]


def forgotten(drivers: Iterable[Driver], driver_id: str) -> list[Driver]:
    return [each for each in drivers if each.id != driver_id]


@dataclass(frozen=True)
class Admission:
    """Who may charge at a site. One without a list of drivers admits everybody."""

    has_list: bool
    ids: frozenset[str]
    tags: frozenset[str]

    @classmethod
    def of(cls, drivers: Sequence[Driver]) -> "Admission":
        granted = [driver for driver in drivers if driver.is_granted]
        tags = (tag for driver in granted for tag in driver.tags)
        return cls(bool(drivers), frozenset(driver.id for driver in granted), frozenset(tags))

    def admits(self, named: str | None, tag: str | None, *, by_owner: bool) -> bool:
        """`named` has logged in, or was named by the owner."""
        if not self.has_list:
            return True
        if named is None and tag is None:
            return by_owner
        return named in self.ids if named else plain_tag(tag or "") in self.tags


EVERYBODY = Admission.of(())
