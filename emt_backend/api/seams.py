"""What other modules of this package add to the dashboard, by naming it in a list of theirs."""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from clscore.discovery import modules_of
from emt_backend.fleet.access import Caller, Role
from emt_backend.fleet.core import Fleet
from steuerbox_web.forms import Form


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


@dataclass(frozen=True)
class OrderForm:
    """The form for a kind of command; an entry of `ORDER_FORMS`."""

    kind: str
    label: str
    """Marked with `N_`."""
    template: str
    """Only the kind's own fields; it gets `form`. The names kind, to, start, until and step are taken."""
    read: Callable[[Form], Mapping[str, Any]]
    """Gives the order's own fields, or leaves its objections in the form."""
    roles: tuple[Role, ...] = (Role.ADMINISTRATOR, Role.GRID_OPERATOR)
    order: int = 50


@cache
def _declared(name: str) -> list[Any]:
    entries = [entry for module in modules_of("emt_backend.api") for entry in getattr(module, name, [])]
    return sorted(entries, key=lambda entry: entry.order)


def box_sections(caller: Caller) -> list[BoxSection]:
    return [section for section in _declared("BOX_SECTIONS") if caller.role in section.roles]


def order_forms(caller: Caller) -> dict[str, OrderForm]:
    return {form.kind: form for form in _declared("ORDER_FORMS") if caller.role in form.roles}
