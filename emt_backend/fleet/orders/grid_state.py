"""The traffic light."""

from collections.abc import Sequence
from datetime import datetime
from typing import Literal

from clscore.messages import topics
from clscore.messages.commands import GridStateCommand, Light, Watts
from emt_backend.fleet.orders.base import Order, Refusal, Target, name_some
from steuerbox_web.i18n import N_


class GridStateOrder(Order):
    topic = topics.GRID_STATE
    command_type = GridStateCommand

    kind: Literal["grid-state"]
    state: Light
    limit_w: Watts | None = None
    """For yellow; without it each site's §14a minimum holds."""

    def check(self, targets: Sequence[Target]) -> None:
        if self.limit_w is None:
            return
        if self.state != Light.YELLOW:
            raise Refusal(N_("Only yellow takes a limit: green has none, and red stops all loads."))
        minimums = {target.box_id: target.minimum_w or 0.0 for target in targets}
        if entitled := [box_id for box_id, minimum_w in minimums.items() if self.limit_w < minimum_w]:
            raise Refusal(
                N_("%(limit)s W is below the §14a minimum of %(boxes)s. Set at least %(minimum)s W."),
                limit=f"{self.limit_w:.10g}",
                boxes=name_some(entitled),
                minimum=f"{max(minimums.values()):.10g}",
            )

    def command(self, command_id: str, issued_at: datetime) -> GridStateCommand:
        return GridStateCommand(
            id=command_id,
            issued_at=issued_at,
            state=self.state,
            limit_w=self.limit_w,
            start=self.start,
            until=self.until,
        )

    @property
    def is_emergency(self) -> bool:
        return self.state == Light.RED
