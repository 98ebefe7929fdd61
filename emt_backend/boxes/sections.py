"""What other modules of this package add to the dashboard, by naming it in a list of theirs."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from clscore.discovery import modules_of
from emt_backend.access.callers import Caller, Role
from emt_backend.core.fleet import Fleet


@dataclass(frozen=True)
class BoxSection:
    """A card on a box's page; an entry of `BOX_SECTIONS`."""

    name: str
    """The card's id on the page, and part of its address when it is live."""
    title: str
    """Marked with `N_`."""
    template: str
    """The card's content. It gets `box_id`, `principal`, `csrf_token` and what `load` gives."""
    load: Callable[[Fleet, Caller, str], Awaitable[Mapping[str, Any] | None]]
    """Gets the id of a box that the caller may see. None leaves the card out."""
    order: int = 50
    roles: tuple[Role, ...] = tuple(Role)
    refresh_s: int | None = None
    """Makes the card live. Not for one with a form."""
    is_wide: bool = False


@cache
def _sections() -> list[BoxSection]:
    found = [each for module in modules_of("emt_backend.api") for each in getattr(module, "BOX_SECTIONS", [])]
    return sorted(found, key=lambda section: section.order)


def box_sections(caller: Caller) -> list[BoxSection]:
    return [section for section in _sections() if caller.role in section.roles]
