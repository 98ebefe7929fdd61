"""Finds the features by which a device takes limits in one direction. No id or address is assumed."""

from typing import Any

from clscore.causes import Cause
from steuerbox.devices.eebus import guard, model
from steuerbox.devices.eebus.limitation import FailsafeWriter, LimitWriter
from steuerbox.devices.eebus.model import Discovery, Place, UseCases
from steuerbox.devices.eebus.orders import Duty, PeerState
from steuerbox.devices.eebus.power import PowerReader
from steuerbox.devices.eebus.spine import Node

_LIMIT = ("signDependentAbsValueLimit", "obligation", "activePowerLimit")
_MOST_TRIED = 8


class ControllableSystem:
    def __init__(self, node: Node, duty: Duty, discovery: Discovery, use_cases: UseCases) -> None:
        self.limit: LimitWriter | None = None
        self.obstacle: str | None = None
        """Why there is no `limit`. None while the search goes on."""
        self._node = node
        self._duty = duty
        self._discovery = discovery
        self._use_cases = use_cases
        self._failsafe: FailsafeWriter | None = None
        self._failsafe_problem: str | None = None
        self._power: PowerReader | None = None
        self._nominal_w: float | None = None
        entities = use_cases.entities("ControllableSystem", duty.direction.use_case)
        servers = [server for entity in entities for server in discovery.servers("LoadControl", entity)]
        self._try(servers[:_MOST_TRIED])

    def standing(self) -> PeerState:
        if self.limit is None:
            return PeerState(problem=self.obstacle)
        failsafe_problem = self._failsafe.refusal if self._failsafe else self._failsafe_problem
        return PeerState(
            is_ready=True,
            accepted_w=self.limit.accepted_w,
            refused=self.limit.refusal is not None,
            problem=self.limit.refusal or failsafe_problem,
            power_w=self._power.power_w if self._power else None,
            nominal_w=self._nominal_w,
            failsafe_w=self._failsafe.accepted_w if self._failsafe else None,
        )

    def tick(self) -> None:
        for part in (self.limit, self._failsafe, self._power):
            if part is not None:
                part.tick()

    def on_notify(self, source: Place, function: str, content: Any) -> None:
        for part in (self.limit, self._power):
            if part is not None:
                part.on_notify(source, function, content)

    def _try(self, servers: list[Place]) -> None:
        direction = self._duty.direction
        if not servers:
            self.obstacle = (
                f"the device offers no limit on its {direction.noun.lower()}; switch that on in its settings"
            )
            return

        def use(found: model.LimitDescriptions | None) -> None:
            for each in found.load_control_limit_description_data if found else ():
                is_ours = each.limit_direction == direction.limit_direction
                if is_ours and (each.limit_type, each.limit_category, each.scope_type) == _LIMIT:
                    self._settle(servers[0], each.limit_id)
                    return
            self._try(servers[1:])

        function = "loadControlLimitDescriptionListData"
        self._node.read("LoadControl", servers[0], function, model.LimitDescriptions, use)

    def _settle(self, server: Place, limit_id: int) -> None:
        node, entity = self._node, server.entity
        self.limit = LimitWriter(node, self._duty, server, limit_id)
        for diagnosis in self._discovery.servers("DeviceDiagnosis", entity)[:1]:
            node.subscribe("DeviceDiagnosis", diagnosis)
        self._find_failsafe(self._discovery.servers("DeviceConfiguration", entity))
        for connection in self._discovery.servers("ElectricalConnection", entity)[:1]:
            function = "electricalConnectionCharacteristicListData"
            node.read("ElectricalConnection", connection, function, model.Characteristics, self._on_ratings)
        # Another entity's power is this one's only if the device measures nothing else.
        monitored = self._use_cases.entities("MonitoredUnit", guard.MPC)
        if entity in monitored or len(monitored) == 1:
            measured = entity if entity in monitored else monitored[0]
            for measurement in self._discovery.servers("Measurement", measured or entity)[:1]:
                self._power = PowerReader(node, measurement)

    def _find_failsafe(self, servers: list[Place]) -> None:
        def use(keys: model.KeyDescriptions | None) -> None:
            if keys is None:
                self._failsafe_problem = Cause("eebus.no-failsafe", "the device offers no failsafe values")
            else:
                self._failsafe = FailsafeWriter(self._node, self._duty, servers[0], keys)

        if servers:
            function = "deviceConfigurationKeyValueDescriptionListData"
            self._node.read("DeviceConfiguration", servers[0], function, model.KeyDescriptions, use)
        else:
            use(None)

    def _on_ratings(self, found: model.Characteristics | None) -> None:
        noun = self._duty.direction.noun
        for each in found.electrical_connection_characteristic_data if found else ():
            if each.characteristic_type in (f"power{noun}NominalMax", f"contractual{noun}NominalMax"):
                self._nominal_w = abs(each.value.amount or 0.0) or None
