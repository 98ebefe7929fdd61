"""One simulated site: its devices, and the wide-area link of its gateway."""

import asyncio
import contextlib

from pydantic import BaseModel

from clscore.errors import Failure
from clslab.devices.device import Figures, SimulatedDevice, Wiring
from clslab.devices.wallbox import SimulatedWallbox
from clslab.gateway.config import ControlSettings
from clslab.gateway.control import set_link
from clslab.hardware.config import SiteHardware

_REMIND_GATEWAY_S = 1.0


class ChargerView(BaseModel):
    plugged: bool
    offered_a: float
    power_w: int


class SiteView(BaseModel):
    """What the hardware does, whatever the box believes."""

    chargers: dict[str, ChargerView]
    relays: dict[str, bool]
    devices: dict[str, Figures]
    grid_w: int
    """What all of it together draws from the grid."""
    link_cut: bool
    violations: list[str]
    """The makers' rules that the box has broken, each after its device's name."""


class SimulatedSite:
    def __init__(self, hardware: SiteHardware, gateway_control: ControlSettings) -> None:
        self.chargers: dict[str, SimulatedWallbox] = {
            name: each.build() for name, each in hardware.chargers.items()
        }
        self._wiring = Wiring(self.chargers)
        self.devices = self._wiring.devices
        self.devices |= {name: each.build(self._wiring) for name, each in hardware.devices.items()}
        self._parts: list[tuple[str, SimulatedWallbox | SimulatedDevice]] = [
            *self.chargers.items(),
            *self.devices.items(),
        ]
        self._gateway_id = hardware.gateway
        self._gateway_control = gateway_control
        self._link_cut = False
        self._switching = asyncio.Lock()

    async def run(self) -> None:
        async with asyncio.TaskGroup() as tasks:
            for _, part in self._parts:
                tasks.create_task(part.run())
            tasks.create_task(self._remind_gateway())

    def view(self) -> SiteView:
        return SiteView(
            chargers={
                name: ChargerView(plugged=each.plugged, offered_a=each.offered_a, power_w=round(each.power_w))
                for name, each in self.chargers.items()
            },
            relays=self._wiring.relays,
            devices={name: view for name, each in self.devices.items() if (view := each.view())},
            grid_w=round(sum(self._wiring.grid_w())),
            link_cut=self._link_cut,
            violations=[f"{name}: {rule}" for name, each in self._parts for rule in each.violations],
        )

    async def switch_link(self, *, cut: bool) -> None:
        async with self._switching:
            await self._tell_gateway(cut=cut)
            self._link_cut = cut

    async def _tell_gateway(self, *, cut: bool) -> None:
        control = self._gateway_control
        await set_link(control.listen, control.token, self._gateway_id, "cut" if cut else "up")

    async def _remind_gateway(self) -> None:
        """A restarted gateway forgets a cut, and a running one remembers a cut from before our restart."""
        told = False
        while True:
            if self._link_cut or not told:
                async with self._switching:
                    with contextlib.suppress(Failure):
                        await self._tell_gateway(cut=self._link_cut)
                        told = True
            await asyncio.sleep(_REMIND_GATEWAY_S)
