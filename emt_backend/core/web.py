"""What the routes and pages of all features share."""

import math
import time
from collections.abc import Awaitable, Callable, Hashable
from dataclasses import dataclass
from typing import Annotated, Any, TypeVar

from fastapi import Depends, Query, Request

from emt_backend.core.errors import RuleViolation
from emt_backend.core.fleet import Fleet
from steuerbox_web.i18n import _

T = TypeVar("T")

ROWS_ON_A_PAGE = 50
_KEPT_FOR_EACH_SECOND_SPENT = 30
_LONGEST_KEPT_S = 30

PageNumber = Annotated[int, Query(ge=1)]
Search = Annotated[str, Query(max_length=100, pattern=r"^[^\x00]*$")]


@dataclass(frozen=True)
class Pager:
    rows: int
    wanted: int

    @property
    def pages(self) -> int:
        return max(1, math.ceil(self.rows / ROWS_ON_A_PAGE))

    @property
    def page(self) -> int:
        return min(self.wanted, self.pages)

    @property
    def offset(self) -> int:
        return (self.page - 1) * ROWS_ON_A_PAGE


def explained(refusal: RuleViolation) -> str:
    return _(refusal.template, **refusal.values)


async def reused(request: Request, key: Hashable, compute: Callable[[], Awaitable[T]]) -> T:
    """Keeps a result in proportion to what it cost: a small fleet is fresh, a large one cheap to watch."""
    kept: dict[Hashable, tuple[float, Any]] = request.app.state.reused
    began_s = time.monotonic()
    for stale in [each for each, (until_s, _result) in kept.items() if until_s <= began_s]:
        del kept[stale]
    if key not in kept:
        computed = await compute()
        ended_s = time.monotonic()
        kept[key] = (
            ended_s + min(_KEPT_FOR_EACH_SECOND_SPENT * (ended_s - began_s), _LONGEST_KEPT_S),
            computed,
        )
    result: T = kept[key][1]
    return result


async def _fleet_of(request: Request) -> Fleet:
    fleet: Fleet = request.app.state.fleet
    return fleet


TheFleet = Annotated[Fleet, Depends(_fleet_of)]
"""As the type of a route's argument."""
