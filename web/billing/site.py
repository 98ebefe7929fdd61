"""What the billing pages need of one site, whether the box or the backend holds it."""

from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, Protocol

from pydantic import BaseModel, Field

from clscore.causes import Coded
from clscore.market.tariff import Versions
from clscore.records.container import Entry
from clscore.records.drivers import Driver, Grant
from clscore.records.logbook import SignedEntry
from clscore.records.statement import Month, Prices

Which = Literal["box", "wallbox", "flagged"]


@dataclass(frozen=True)
class Market:
    prices: Prices
    is_generated: bool


class SealView(BaseModel):
    key: str | None
    """The public key, in hexadecimal."""
    code_sha256: str | None
    parameters_sha256: str | None
    problem: str | None
    """Why no billable records are issued."""
    problem_cause: Coded = Field(None, exclude=True)


@dataclass(frozen=True)
class Roster:
    drivers: Sequence[Driver]
    may_change: bool
    is_confirmed: bool = True
    """The box has answered, with its signature, that it holds this list."""


class BillingSite(Protocol):
    @property
    def box_id(self) -> str: ...

    @property
    def prefix(self) -> str:
        """What its routes' paths begin with."""

    @property
    def only_driver(self) -> str | None:
        """Set when a driver is asking."""

    def records(self, which: Which, month: Month | None, driver: str | None) -> AsyncIterator[list[Entry]]:
        """In batches."""

    async def keys(self) -> list[str]:
        """Those that the box's records may be signed with."""

    async def tariff(self) -> Versions: ...

    async def market(self, start: datetime, end: datetime) -> Market: ...

    async def seal(self) -> SealView: ...

    async def logbook(self, most: int, before: int | None) -> list[tuple[int, SignedEntry]]:
        """The newest first, each with what `before` takes."""

    async def roster(self) -> Roster: ...

    async def grant(self, driver_id: str, grant: Grant, pin_hash: str | None) -> None:
        """Raises DriverError."""

    async def withdraw(self, driver_id: str, *, forget: bool) -> None:
        """Raises DriverError."""
