"""EEBUS devices as the cycle sees them: a load that takes a limit, or an inverter."""

from collections.abc import Callable
from dataclasses import replace

from clscore.messages.eebus import DeviceState, Pairing
from steuerbox.devices.eebus.descriptor import EebusInverterSettings, EebusLoadSettings
from steuerbox.devices.eebus.orders import Direction, Duty, LimitOrder, PeerState
from steuerbox.devices.eebus.ship import DISTRUSTED
from steuerbox.model.readings import InverterReading, LimitedLoadReading
from steuerbox.model.setpoints import InverterSetpoint


class Peer:
    """One entry of the configuration. The service keeps `standing` current."""

    def __init__(
        self, duty: Duty, settings: EebusLoadSettings | EebusInverterSettings, on_order: Callable[[], None]
    ) -> None:
        self.duty = duty
        self.configured = self.pairing = Pairing(ski=settings.ski, address=settings.address)
        self.standing = PeerState()
        self._limit_w: float | None = None
        self._failsafe_s = settings.failsafe_s
        self._on_order = on_order

    @property
    def state(self) -> DeviceState:
        if self.pairing.ski is None:
            return "unpaired"
        if self.standing.is_ready:
            return "refusing" if self.standing.refused else "connected"
        return "awaiting-trust" if self.standing.problem == DISTRUSTED else "offline"

    def _allow(self, limit_w: float | None) -> None:
        self._limit_w = None if limit_w is None else max(0.0, limit_w)
        if self.duty.order is not None:
            self._order(replace(self.duty.order, limit_w=self._limit_w))

    def set_terms(self, ends_s: float | None, failsafe_w: float) -> None:
        """Follows `allow` in each cycle. `ends_s`: when the limit ends by itself, on the monotonic clock."""
        self._order(LimitOrder(self._limit_w, failsafe_w, self._failsafe_s, ends_s))

    def _order(self, order: LimitOrder) -> None:
        if order != self.duty.order:
            self.duty.order = order
            self._on_order()


class EebusLoad(Peer):
    def __init__(self, settings: EebusLoadSettings, on_order: Callable[[], None]) -> None:
        super().__init__(Duty(Direction.CONSUMPTION, settings.rated_w), settings, on_order)

    def read(self) -> LimitedLoadReading:
        standing = self.standing
        return LimitedLoadReading(
            online=standing.is_ready,
            problem=standing.problem,
            power_w=None if standing.power_w is None else max(0.0, standing.power_w),
            accepted_limit_w=standing.accepted_w,
            refused=standing.refused,
            failsafe_w=standing.failsafe_w,
        )

    def allow(self, limit_w: float | None) -> None:
        self._allow(limit_w)


class EebusInverter(Peer):
    def __init__(self, settings: EebusInverterSettings, on_order: Callable[[], None]) -> None:
        super().__init__(
            Duty(Direction.PRODUCTION, settings.peak_w, settings.positive_limits), settings, on_order
        )
        self._max_w = settings.max_w

    def read(self) -> InverterReading:
        standing = self.standing
        return InverterReading(
            online=standing.is_ready,
            problem=standing.problem,
            produced_w=None if standing.power_w is None else max(0.0, -standing.power_w),
            max_w=self._max_w or standing.nominal_w,
            can_limit=standing.is_ready,
            accepted_limit_w=standing.accepted_w,
            refused=standing.refused,
            failsafe_w=standing.failsafe_w,
        )

    def allow(self, setpoint: InverterSetpoint) -> None:
        self._allow(setpoint.limit_w)
