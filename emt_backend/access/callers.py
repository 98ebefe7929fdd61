"""Who is acting, and which boxes are theirs."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import StrEnum

from sqlalchemy import ColumnElement, Connection, select

from emt_backend.boxes.tables import ALL, boxes, in_group, memberships


class Role(StrEnum):
    ADMINISTRATOR = "administrator"
    GRID_OPERATOR = "grid-operator"
    MARKET_PARTY = "market-party"
    VIEWER = "viewer"


@dataclass(frozen=True)
class Caller:
    name: str
    role: Role
    groups: frozenset[str] | None = None
    """None is the whole fleet, which an administrator always has."""
    narrowed_to: str = ALL
    """A group, to show of all that they may see only its part."""

    def sees(self, box_id: ColumnElement[str] = boxes.c.id) -> ColumnElement[bool]:
        """For a WHERE: the box that this column names is in one of the caller's groups."""
        chosen = in_group(self.narrowed_to, box_id)
        if self.groups is None:
            return chosen
        own = memberships.alias()
        return chosen & box_id.in_(select(own.c.box_id).where(own.c.group_name.in_(sorted(self.groups))))


COMMAND_LINE = Caller("backend:command-line", Role.ADMINISTRATOR)
SYSTEM = Caller("backend:system", Role.ADMINISTRATOR)
"""For what the backend does by itself."""


def visible_among(connection: Connection, caller: Caller, box_ids: Collection[str]) -> set[str]:
    """Those that are enrolled and within the caller's groups. Treat the others as unknown."""
    return set(connection.scalars(select(boxes.c.id).where(boxes.c.id.in_(box_ids), caller.sees())))
