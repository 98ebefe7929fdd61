"""The running box, as pages and routes see it. `wiring.assemble` makes it."""

import asyncio
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from steuerbox.config.box import BoxConfig
from steuerbox.devices.eebus.pairing import EebusPairings
from steuerbox.devices.site_devices import SiteDevices
from steuerbox.integrations.backend.conversation import Conversation
from steuerbox.integrations.backend.link import BackendLink, NoLink
from steuerbox.metrology.recording import Recording
from steuerbox.model.problems import Problems
from steuerbox.model.status import BoxState
from steuerbox.runtime.charging import Charging
from steuerbox.runtime.controller import Controller
from steuerbox.runtime.pricing import Pricing
from steuerbox.runtime.supervisor import Part, Supervisor
from steuerbox.store.control_state import ControlStore
from steuerbox.store.database import Database
from steuerbox.store.evidence import EvidenceStore
from steuerbox.store.gateway_meter import GatewayMeterStore
from steuerbox.store.outbox import Outbox
from steuerbox.store.preferences import Preferences
from steuerbox.updates.host import Updates

if TYPE_CHECKING:
    from steuerbox.integrations.cls_eedi.adapter import Eedi
    from steuerbox.integrations.iec61850.service import Iec61850


@dataclass(frozen=True, kw_only=True)
class Box:
    """Use it from the event loop only. A part that is not configured is None."""

    config: BoxConfig
    database: Database
    outbox: Outbox
    problems: Problems
    status: Callable[[], BoxState]
    controller: Controller
    store: ControlStore
    devices: SiteDevices
    charging: Charging
    preferences: Preferences
    pricing: Pricing
    recording: Recording
    evidence: EvidenceStore
    gateway_meter: GatewayMeterStore
    """There without the section too, so that a consent can always be revoked."""
    link: BackendLink | NoLink
    conversation: Conversation
    updates: Updates
    eebus: EebusPairings | None
    eedi: "Eedi | None"
    iec61850: "Iec61850 | None"
    parts: Sequence[Part]

    async def run(self) -> None:
        supervisor = Supervisor(self.parts, self.problems)
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(supervisor.run())
            await self.controller.run(supervisor.after_cycle)
