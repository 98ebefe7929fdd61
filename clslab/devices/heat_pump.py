"""A heat pump with two SG-Ready 1.1 inputs, and the small relay module that works them."""

import time
from collections.abc import Mapping

from clscore.address import Address
from clslab.devices.device import Figures, Phases, SimulatedDevice
from clslab.devices.relay_module import RelayModule

CONTACTS = ("SG1", "SG2")
RATED_W = 6000.0
DIMMED_W = 4200.0
_USUAL_W = 1500.0
"""What keeps the house warm."""
_BUFFER_WH = 6000.0


class HeatPump(SimulatedDevice):
    """Contact 1 limits its power. Contact 2 alone has it fill its buffer tank, on which it then lives."""

    def __init__(self, listen: Address) -> None:
        self.module = RelayModule(listen, CONTACTS)
        self.module.watchers.append(self._follow)
        self._mode = "normal"
        self._stored_wh = 0.0
        self._time_s = time.monotonic()

    async def run(self) -> None:
        await self.module.run()

    def reboot(self) -> None:
        self.module.reboot()

    def view(self) -> Figures:
        limit_w = DIMMED_W if self._mode == "limited" else None
        return {"protocol": "sg-ready", "limit_w": limit_w, "power_w": sum(self.phase_w), "mode": self._mode}

    @property
    def phase_w(self) -> Phases:
        self._advance()
        return (self._power_w / 3,) * 3

    @property
    def _power_w(self) -> float:
        if self._mode == "boost":
            return RATED_W if self._stored_wh < _BUFFER_WH else _USUAL_W
        return 0.0 if self._stored_wh > 0 else _USUAL_W

    def _follow(self, contacts: Mapping[str, bool]) -> None:
        self._advance()
        first, second = (contacts[name] for name in CONTACTS)
        self._mode = "limited" if first else "boost" if second else "normal"

    def _advance(self) -> None:
        since_s, self._time_s = self._time_s, time.monotonic()
        gained_wh = (self._power_w - _USUAL_W) * (self._time_s - since_s) / 3600
        self._stored_wh = min(max(self._stored_wh + gained_wh, 0), _BUFFER_WH)
