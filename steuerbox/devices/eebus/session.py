"""One connection to a device, without I/O: SHIP frames and the time go in, and SHIP frames come out."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from steuerbox.devices.eebus import guard
from steuerbox.devices.eebus.model import Discovery, Place, UseCases
from steuerbox.devices.eebus.orders import Direction, Duty, PeerState
from steuerbox.devices.eebus.ship import DISTRUSTED, Phase, Ship
from steuerbox.devices.eebus.spine import Moment, Node
from steuerbox.devices.eebus.system import ControllableSystem
from steuerbox.devices.eebus.wire import PeerError

SILENT_DEVICE_S = 120.0
SEARCH_AGAIN_S = 60.0
MOST_FRAMES_A_SECOND = 200
MOST_FAULTS_A_MINUTE = 20

_DISCOVERY_PAUSE_S = 1.0


class Session:
    """After each call, send `take_frames()`. A PeerError ends the connection.

    Without duties the peer is not paired, and is turned away before any SPINE is read.
    """

    def __init__(
        self,
        own: guard.Guard,
        duties: Sequence[Duty],
        now: Moment,
        *,
        is_client: bool,
        on_fault: Callable[[str], None],
    ) -> None:
        self.ship = Ship(own.ship_id, now.monotonic_s, is_client=is_client, is_trusted=bool(duties))
        self._node = Node(own, self.ship.send, now)
        self._node.listeners.append(self._on_notify)
        self._duties = duties
        self._on_fault = on_fault
        self._systems: dict[Direction, ControllableSystem] = {}
        self._is_discovering = False
        self._has_changed = True
        self._is_undescribed = False
        self._discovered_s = -math.inf
        self._heard_beat_s: float | None = None
        self._frames = _Allowance(MOST_FRAMES_A_SECOND, 1.0, "messages a second")
        self._faults = _Allowance(MOST_FAULTS_A_MINUTE, 60.0, "bad messages a minute")

    def receive(self, frame: bytes, now: Moment) -> None:
        self._frames.spend(now.monotonic_s)
        self.ship.receive(frame, now.monotonic_s)
        self.tick(now)

    def tick(self, now: Moment) -> None:
        """At least once a second, and at once when an order changes."""
        self._node.now = now
        self.ship.tick(now.monotonic_s)
        if self.ship.phase is not Phase.OPEN:
            return
        self._discover_if_due(now.monotonic_s)
        for datagram in self.ship.take_datagrams():
            try:
                self._node.receive(datagram)
            except PeerError as error:
                self._on_fault(str(error))
                self._faults.spend(now.monotonic_s)
        self._node.tick()
        if self._is_undescribed:
            raise PeerError("the device does not describe its features")
        if self._heard_beat_s is not None and now.monotonic_s - self._heard_beat_s > SILENT_DEVICE_S:
            raise PeerError("the device's heartbeat has stopped")
        for system in self._systems.values():
            system.tick()

    def take_frames(self) -> list[bytes]:
        frames, self.ship.outgoing = self.ship.outgoing, []
        return frames

    def standing(self, direction: Direction) -> PeerState:
        if direction in self._systems:
            return self._systems[direction].standing()
        return PeerState(problem=DISTRUSTED if self.ship.awaits_trust else None)

    def _discover_if_due(self, now_s: float) -> None:
        is_lacking = any(system.obstacle for system in self._systems.values())
        pause_s = _DISCOVERY_PAUSE_S if self._has_changed else SEARCH_AGAIN_S if is_lacking else math.inf
        if self._is_discovering or now_s - self._discovered_s < pause_s:
            return
        self._is_discovering, self._has_changed, self._discovered_s = True, False, now_s
        self._node.read("NodeManagement", guard.NODE, guard.DISCOVERY, Discovery, self._on_discovery)

    def _on_discovery(self, discovery: Discovery | None) -> None:
        def use(use_cases: UseCases | None) -> None:
            self._is_discovering = False
            if discovery is None or use_cases is None:
                self._is_undescribed = True
            else:
                self._find_systems(discovery, use_cases)

        if discovery is None:
            use(None)
            return
        self._node.subscribe("NodeManagement", guard.NODE)
        self._node.read("NodeManagement", guard.NODE, guard.USE_CASES, UseCases, use)

    def _find_systems(self, discovery: Discovery, use_cases: UseCases) -> None:
        present: set[object] = {it.description.feature_address.key for it in discovery.feature_information}
        self._node.forget_all_but(present)
        for duty in self._duties:
            known = self._systems.get(duty.direction)
            if known is None or known.limit is None or known.limit.server.key not in present:
                self._systems[duty.direction] = ControllableSystem(self._node, duty, discovery, use_cases)

    def _on_notify(self, source: Place, function: str, content: Any) -> None:
        if function in (guard.DISCOVERY, guard.USE_CASES):
            self._has_changed = True
        elif function == guard.HEARTBEAT:
            self._heard_beat_s = self._node.now.monotonic_s
        for system in self._systems.values():
            system.on_notify(source, function, content)


class _Allowance:
    def __init__(self, most: int, period_s: float, unit: str) -> None:
        self._most, self._period_s, self._unit = most, period_s, unit
        self._since_s, self._spent = -math.inf, 0

    def spend(self, now_s: float) -> None:
        if now_s - self._since_s >= self._period_s:
            self._since_s, self._spent = now_s, 0
        self._spent += 1
        if self._spent > self._most:
            raise PeerError(f"the device sent more than {self._most} {self._unit}")
