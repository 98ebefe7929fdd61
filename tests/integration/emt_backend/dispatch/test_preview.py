from emt_backend.access.callers import SYSTEM
from emt_backend.commands.orders.grid_state import GridStateOrder
from emt_backend.commands.preview import preview
from tests.rigs.dispatch import (
    Group,
    backend,  # noqa: F401
)


def test_a_commands_preview_counts_what_all_controllable_devices_draw_from_the_grid(backend):
    group = Group(backend, 1, 1)
    site = {"grid": {"state": "green"}, "chargers": ["garage"]}
    # Each charges at 11 kW; one also runs a heat pump, and the other has sunshine.
    for box_id, watts in zip(group.boxes, (15_000, 2000), strict=True):
        backend.hear(box_id, "site/status", power_w=watts, controllable_w=watts, **site)
    order = GridStateOrder(kind="grid-state", state="yellow", limit_w=4200, group=group.name)
    with backend.work() as work:
        shown = preview(work, order, SYSTEM)
    assert (shown.controllable_w, shown.above_limit, shown.reduction_w) == (17_000, 1, 10_800)
