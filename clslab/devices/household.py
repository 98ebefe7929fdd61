"""The loads of a house that nobody controls."""

from clslab.devices.device import Figures, Phases, SimulatedDevice

_SHARES = (0.5, 0.3, 0.2)


class Household(SimulatedDevice):
    def __init__(self, power_w: float) -> None:
        self._power_w = power_w

    def set_power(self, power_w: float) -> None:
        self._power_w = power_w

    def view(self) -> Figures:
        return {"protocol": "none", "limit_w": None, "power_w": round(self._power_w)}

    @property
    def phase_w(self) -> Phases:
        first, second, third = (share * self._power_w for share in _SHARES)
        return (first, second, third)
