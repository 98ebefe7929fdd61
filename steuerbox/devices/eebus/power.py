"""The total power of one entity, where the device offers it (MPC)."""

import math
from typing import Any

from steuerbox.devices.eebus import model
from steuerbox.devices.eebus.model import Place
from steuerbox.devices.eebus.spine import Node

POLL_S = 30.0
STALE_S = 75.0

_VALUES = "measurementListData"
_MOST_W = 1e8


class PowerReader:
    def __init__(self, node: Node, server: Place) -> None:
        self._node = node
        self._server = server
        self._id: int | None = None
        self._power_w: float | None = None
        self._heard_s = self._asked_s = -math.inf
        function = "measurementDescriptionListData"
        node.read("Measurement", server, function, model.MeasurementDescriptions, self._on_descriptions)

    @property
    def power_w(self) -> float | None:
        return self._power_w if self._node.now.monotonic_s - self._heard_s < STALE_S else None

    def tick(self) -> None:
        """Devices notify only changes, so silence alone does not say that a value still holds."""
        now_s = self._node.now.monotonic_s
        if self._id is not None and now_s - max(self._heard_s, self._asked_s) >= POLL_S:
            self._asked_s = now_s
            self._node.read("Measurement", self._server, _VALUES, model.Measurements, self._on_values)

    def on_notify(self, source: Place, function: str, content: Any) -> None:
        if (source.key, function) == (self._server.key, _VALUES):
            self._on_values(model.parse(model.Measurements, content))

    def _on_descriptions(self, found: model.MeasurementDescriptions | None) -> None:
        described = found.measurement_description_data if found else ()
        self._id = next(
            (each.measurement_id for each in described if each.scope_type == "acPowerTotal"), None
        )
        if self._id is not None:
            self._node.subscribe("Measurement", self._server)

    def _on_values(self, found: model.Measurements | None) -> None:
        for each in found.measurement_data if found else ():
            if (each.measurement_id, each.value_type) != (self._id, "value"):
                continue
            if each.value_state != "normal":
                self._power_w = None
            elif (power_w := each.value.amount) is not None:
                self._power_w = power_w if abs(power_w) <= _MOST_W else None
                self._heard_s = self._node.now.monotonic_s
