"""Keeps the points of one control model at their values, and restarts the device's revert timer."""

import math
import time
from decimal import Decimal

from clscore.causes import Cause
from steuerbox.devices.modbus.bus import RegisterRefused, Unit
from steuerbox.devices.sunspec.chain import Model

SETTLE_S = 15.0
_RETRY_S = 3.0

Wanted = dict[str, Decimal]
"""By point, in the order of writing. The last one puts the others into force."""


class Holder:
    def __init__(self, unit: Unit, failsafe_s: int) -> None:
        self.complaint: str | None = None
        """Why the setpoint is not in force."""
        self.has_timer = True
        self._unit = unit
        self._refresh_s = failsafe_s / 3
        self._written: Wanted = {}
        self._written_at = -math.inf
        self._differs_since: float | None = None

    async def hold(self, model: Model, wanted: Wanted, timer: Wanted) -> bool:
        """`timer` has the revert settings, and is empty if nothing needs to revert. True if it wrote."""
        now = time.monotonic()
        is_shown = _shows(model, wanted)
        if is_shown or _shows(model, self._written):
            self._differs_since = None
        if is_shown:
            self.complaint = None
        elif self._differs_since is not None and now - self._differs_since > SETTLE_S:
            self.complaint = self.complaint or Cause(
                "sunspec.setpoint-ignored", "the device ignores its setpoint; allow control by Modbus in it"
            )
        wait_s = (
            (self._refresh_s if timer else math.inf) if is_shown else _RETRY_S * (wanted == self._written)
        )
        if now - self._written_at < wait_s or wait_s == math.inf:
            return False
        self._written, self._written_at = wanted, now
        if self._differs_since is None:
            self._differs_since = now
        await self._set_timer(model, timer)
        try:
            await self._write(model, wanted)
        except RegisterRefused as refusal:
            self.complaint = Cause(
                "sunspec.setpoint-refused",
                "the device refuses its setpoint: {reason}; allow control by Modbus in it",
                reason=refusal.reason,
            )
        return True

    async def _set_timer(self, model: Model, timer: Wanted) -> None:
        if not timer:
            return
        self.has_timer = all(model[name] is not None for name in timer)
        try:
            if self.has_timer and not _shows(model, timer):
                await self._write(model, timer)
        except RegisterRefused:
            self.has_timer = False

    async def _write(self, model: Model, points: Wanted) -> None:
        """Neighbours go in one request, since a device may refuse the half of a new pair."""
        runs: list[tuple[int, list[int]]] = []
        for name, value in points.items():
            if (register := model.register(name)) is None:
                raise RegisterRefused(f"{self._unit} has no {name}", f"it has no {name}")
            try:
                words = register.encode(value)
            except ValueError as error:
                raise RegisterRefused(
                    f"{self._unit}: {error}", f"the scale factor of {name} is too fine"
                ) from None
            if runs and runs[-1][0] + len(runs[-1][1]) == register.address:
                runs[-1][1].extend(words)
            else:
                runs.append((register.address, words))
        for address, words in runs:
            await self._unit.write(address, words, as_block=True)


def percent_of(model: Model, name: str, power_w: float, full_w: Decimal) -> Decimal:
    """Rounded down to the point's steps, and at most 100 % either way."""
    register = model.register(name)
    step = register.scale if register else Decimal(1)
    percent = Decimal(f"{max(-100.0, min(100.0, 100 * power_w / float(full_w))):.9f}")
    return math.floor(percent / step) * step


def _shows(model: Model, points: Wanted) -> bool:
    return bool(points) and all(model[name] == value for name, value in points.items())
