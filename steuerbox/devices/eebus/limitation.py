"""LPC or LPP on one entity of a device: keeps its limit and its failsafe values as ordered."""

import math
from typing import Any

from clscore.causes import Cause, joined
from steuerbox.devices.eebus import model
from steuerbox.devices.eebus.model import Place
from steuerbox.devices.eebus.orders import Direction, Duty, LimitOrder
from steuerbox.devices.eebus.spine import REJECTION, Node
from steuerbox.devices.eebus.wire import Json

RETRY_S = 60.0
QUIET_S = 300.0
"""Devices may store each limit in flash, so a slightly looser one waits this long after the last."""

LIMITS = "loadControlLimitListData"
_SLIGHT = 0.05
_SAME_END_S = 5.0
_WAIT_FOR_SUBSCRIBER_S = 2.0


class LimitWriter:
    def __init__(self, node: Node, duty: Duty, server: Place, limit_id: int) -> None:
        self.server = server
        self.refusal: str | None = None
        self._node = node
        self._duty = duty
        self._limit_id = limit_id
        self._began_s = node.now.monotonic_s
        self._is_busy = False
        self._is_bound = False
        self._was_ever_bound = False
        self._sent: LimitOrder | None = None
        self._sent_s = -math.inf
        self._greetings = 0
        self._accepted: LimitOrder | None = None
        self._is_active = False
        self._value_w: float | None = None
        node.subscribe("LoadControl", server)
        self._bind()

    @property
    def accepted_w(self) -> float | None:
        """Only a limit that the device has acknowledged on this connection, as it has reported it since."""
        if self._accepted is None or self._accepted.limit_w is None or not self._is_active:
            return None
        has_ended = self._accepted.ends_s is not None and self._node.now.monotonic_s >= self._accepted.ends_s
        return None if has_ended else self._value_w

    def on_notify(self, source: Place, function: str, content: Any) -> None:
        if (source.key, function) != (self.server.key, LIMITS):
            return
        # Lists come whole or in part, so only what is there is taken over.
        for limit in model.parse(model.Limits, content).load_control_limit_data:
            if limit.limit_id == self._limit_id:
                if limit.is_limit_active is not None:
                    self._is_active = limit.is_limit_active
                if (amount := limit.value.amount) is not None:
                    self._value_w = abs(amount)

    def tick(self) -> None:
        order, node = self._duty.order, self._node
        is_early = not node.greetings and node.now.monotonic_s - self._began_s < _WAIT_FOR_SUBSCRIBER_S
        if order is None or self._is_busy or is_early or not self._is_due(order):
            return
        if self.refusal and not self._is_bound:
            self._bind()
        if not self._is_busy:
            self._write(order)

    def _is_due(self, order: LimitOrder) -> bool:
        sent, waited_s = self._sent, self._node.now.monotonic_s - self._sent_s
        if sent is None or self._greetings != self._node.greetings:
            return True
        new_w, old_w = order.whole_w, sent.whole_w
        if new_w != old_w:
            is_slight = new_w is not None and old_w is not None
            is_slight = is_slight and 0 < (new_w or 0) - (old_w or 0) < _SLIGHT * self._duty.rated_w
            if not is_slight or waited_s >= QUIET_S:
                return True
        if new_w is not None and not _same_end(order.ends_s, sent.ends_s):
            return True
        return waited_s >= RETRY_S and (self.refusal is not None or not self._holds(old_w))

    def _holds(self, limit_w: int | None) -> bool:
        if limit_w is None:
            return not self._is_active
        return self.accepted_w is not None and self.accepted_w <= limit_w

    def _bind(self) -> None:
        def done(problem: str | None) -> None:
            # Some devices refuse a binding that they already have. The write will tell.
            self._is_busy, self._is_bound = False, True
            self._was_ever_bound |= problem is None

        self._is_busy = True
        self._node.bind("LoadControl", self.server, done)

    def _write(self, order: LimitOrder) -> None:
        def done(problem: str | None) -> None:
            self._is_busy = False
            if problem is None:
                self.refusal, self._accepted = None, order
                self._is_active, self._value_w = order.limit_w is not None, order.whole_w
            else:
                self.refusal, self._is_bound = self._explained(order, problem), problem.startswith(REJECTION)

        node = self._node
        self._is_busy, self._greetings = True, node.greetings
        self._sent, self._sent_s = order, node.now.monotonic_s
        period = self._period(order)
        limit = {"limitId": self._limit_id, "isLimitActive": order.limit_w is not None, "timePeriod": period}
        limit["value"] = model.scaled(self._signed_w(order))
        # A write without a duration would leave the previous one running.
        filters = [] if period else [self._forget_period()]
        node.beat()
        node.write("LoadControl", self.server, LIMITS, {"loadControlLimitData": [limit]}, done, *filters)

    def _signed_w(self, order: LimitOrder) -> int:
        power_w = math.floor(self._duty.rated_w) if order.whole_w is None else order.whole_w
        is_negative = self._duty.direction is Direction.PRODUCTION and not self._duty.positive_limits
        return -power_w if is_negative else power_w

    def _period(self, order: LimitOrder) -> Json | None:
        if order.limit_w is None or order.ends_s is None:
            return None
        # A duration of zero would lift the limit.
        return {"endTime": model.duration(max(1, round(order.ends_s - self._node.now.monotonic_s)))}

    def _forget_period(self) -> Json:
        return {
            "cmdControl": {"delete": {}},
            "loadControlLimitListDataSelectors": {"limitId": self._limit_id},
            "loadControlLimitDataElements": {"timePeriod": {}},
        }

    def _explained(self, order: LimitOrder, problem: str) -> str:
        what = (
            Cause("eebus.end-of-limit", "the end of its limit")
            if order.limit_w is None
            else Cause("eebus.limit", "a limit of {watts} W", watts=order.whole_w)
        )
        text = _not_accepted(what, problem)
        if problem.startswith(REJECTION):
            hint = Cause("eebus.needs-positive", "it may need positive_limits = true")
            return joined([text, hint]) if self._signed_w(order) < 0 else text
        if self._was_ever_bound:
            return text
        return Cause("eebus.not-bound", "{cause}, nor a binding; another controller may hold it", cause=text)


def _not_accepted(what: str, cause: str) -> Cause:
    return Cause("eebus.not-accepted", "the device has not accepted {what} ({cause})", what=what, cause=cause)


class FailsafeWriter:
    def __init__(self, node: Node, duty: Duty, server: Place, keys: model.KeyDescriptions) -> None:
        ids = {key.key_name: key.key_id for key in keys.device_configuration_key_value_description_data}
        self.refusal: str | None = None
        self._node = node
        self._duty = duty
        self._server = server
        self._power_id = ids.get(f"failsafe{duty.direction.noun}ActivePowerLimit")
        self._duration_id = ids.get("failsafeDurationMinimum")
        self._is_busy = True
        self._sent: tuple[int, int] | None = None
        self._sent_s = -math.inf
        node.subscribe("DeviceConfiguration", server)
        node.bind("DeviceConfiguration", server, self._on_bound)

    @property
    def accepted_w(self) -> int | None:
        return None if self._sent is None or self._is_busy or self.refusal else self._sent[0]

    def tick(self) -> None:
        order, now_s = self._duty.order, self._node.now.monotonic_s
        if order is None or self._is_busy:
            return
        values = (math.floor(order.failsafe_w), order.failsafe_s)
        if values != self._sent or (self.refusal and now_s - self._sent_s >= QUIET_S):
            self._sent, self._sent_s, self._is_busy, self.refusal = values, now_s, True, None
            self._write(
                [
                    (self._power_id, {"scaledNumber": model.scaled(values[0])}),
                    (self._duration_id, {"duration": model.duration(values[1])}),
                ]
            )

    def _on_bound(self, problem: str | None) -> None:
        self._is_busy = False

    def _write(self, entries: list[tuple[int | None, Json]]) -> None:
        """One at a time: some devices look only at the first entry of a list."""
        (key_id, value), rest = entries[0], entries[1:]

        def done(problem: str | None) -> None:
            if problem is not None:
                self.refusal = _not_accepted(Cause("eebus.failsafe-values", "its failsafe values"), problem)
            if rest:
                self._write(rest)
            else:
                self._is_busy = False

        if key_id is None:
            done("it has no such setting")
            return
        data = {"deviceConfigurationKeyValueData": [{"keyId": key_id, "value": value}]}
        self._node.write(
            "DeviceConfiguration", self._server, "deviceConfigurationKeyValueListData", data, done
        )


def _same_end(one_s: float | None, other_s: float | None) -> bool:
    return one_s == other_s if one_s is None or other_s is None else abs(one_s - other_s) < _SAME_END_S
