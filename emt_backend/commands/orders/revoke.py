"""Ends a command of any kind."""

from datetime import datetime
from typing import Literal, Self

from pydantic import PrivateAttr
from sqlalchemy import Connection, select

from clscore.messages import commands as messages
from clscore.messages.base import Name
from clscore.messages.commands import FUNCTION_TOPIC, Function, FunctionCommand, Party
from emt_backend.access.callers import Caller
from emt_backend.boxes.tables import boxes
from emt_backend.commands.orders.base import Order, decoded, may_see
from emt_backend.commands.tables import commands, deliveries
from emt_backend.core.errors import RuleViolation
from steuerbox_web.i18n import N_


class RevokeOrder(Order):
    """Without `boxes` or `group`, wherever the command still holds."""

    topic = FUNCTION_TOPIC
    is_open_to_market = True
    needs_audience = False

    kind: Literal["revoke"]
    revokes: Name
    """The command's id."""
    start: None = None
    until: None = None
    _target: messages.Target = PrivateAttr(messages.Target.CONSUMPTION)

    def resolved(self, connection: Connection, caller: Caller) -> Self:
        holders = (
            select(boxes.c.id, commands.c.kind, commands.c.payload)
            .select_from(deliveries.join(commands).join(boxes))
            .where(commands.c.id == self.revokes, deliveries.c.is_open, may_see(caller), self.audience())
        )
        if not (rows := connection.execute(holders).all()):
            raise RuleViolation(
                N_("You have no command %(id)s that still holds or is to come."), id=self.revokes
            )
        revoked = decoded(rows[0].kind, rows[0].payload)
        if self.party is Party.MARKET and revoked.owner != (Party.MARKET, caller.name):
            raise RuleViolation(N_("A market party can revoke only its own commands."))
        order = self.model_copy(update={"boxes": [row.id for row in rows], "group": None})
        order._target = revoked.target
        return order

    def command(self, command_id: str, issued_at: datetime, sender: str) -> FunctionCommand:
        return FunctionCommand(
            id=command_id,
            issued_at=issued_at,
            kind=Function.REVOKE,
            party=self.party or Party.GRID,
            sender=sender,
            target=self._target,
            revokes=self.revokes,
        )
