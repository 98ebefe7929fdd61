"""The cards that other features add to a box's page. `runtime/app.py` lists them."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from typing import Any

from fastapi import Request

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


def box_sections(request: Request, caller: Caller) -> list[BoxSection]:
    return [section for section in request.app.state.box_sections if caller.role in section.roles]
