"""The traffic light."""

from datetime import datetime
from typing import Literal, Self

from sqlalchemy import Connection

from clscore.messages import topics
from clscore.messages.commands import GridStateCommand, Light, Watts
from emt_backend.access.callers import Caller
from emt_backend.commands.orders.base import Order
from emt_backend.core.errors import RuleViolation
from steuerbox_web.i18n import N_


class GridStateOrder(Order):
    topic = topics.GRID_STATE

    kind: Literal["grid-state"]
    state: Light
    limit_w: Watts | None = None
    """For yellow; without it each site's §14a minimum holds."""

    def resolved(self, connection: Connection, caller: Caller) -> Self:
        if self.limit_w is not None and self.state != Light.YELLOW:
            raise RuleViolation(N_("Only yellow takes a limit: green has none, and red stops all loads."))
        return self

    def command(self, command_id: str, issued_at: datetime, sender: str) -> GridStateCommand:
        return GridStateCommand(
            id=command_id,
            issued_at=issued_at,
            sender=sender,
            state=self.state,
            limit_w=self.limit_w,
            start=self.start,
            until=self.until,
        )

    @property
    def is_emergency(self) -> bool:
        return self.state == Light.RED
