"""Every kind of order, by the word in its `kind`."""

from typing import get_args

from emt_backend.commands.orders import functions
from emt_backend.commands.orders.base import Order
from emt_backend.commands.orders.grid_state import GridStateOrder
from emt_backend.commands.orders.revoke import RevokeOrder

_ORDERS: tuple[type[Order], ...] = (
    GridStateOrder,
    RevokeOrder,
    functions.ProgrammeOrder,
    functions.ScheduleOrder,
    functions.DirectOrder,
    functions.WiperOrder,
    functions.EmergencyOrder,
    functions.ReserveOrder,
    functions.FeederShareOrder,
    functions.SoftStartOrder,
    functions.CommunicationLossOrder,
)
ORDER_KINDS = {kind: order for order in _ORDERS for kind in get_args(order.model_fields["kind"].annotation)}
