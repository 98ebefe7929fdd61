"""What a KEBA is and what it remembers."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from clslab.devices.car import Car

UNLIMITED_MA = 63_000


@dataclass(frozen=True)
class Nameplate:
    model: Literal["P20", "P30"] = "P30"
    serial: str = "90000001"
    hardware_max_a: float = 16.0
    udp_enabled: bool = True
    """DIP switch DSW1.3. With it off, only `i` and `report 1` are answered."""
    boot_s: float = 1.0


class Failsafe(NamedTuple):
    timeout_s: int = 0
    current_ma: int = UNLIMITED_MA


@dataclass
class Memory:
    """All that a reboot loses."""

    booted_at: float
    failsafe: Failsafe
    fed_at: float
    enabled: bool = True
    user_ma: int = UNLIMITED_MA
    timer_ma: int = 0
    timer_at: float | None = None
    reset_on_unplug: bool = False
    tripped: bool = False
    current_since_trip: bool = False


@dataclass
class Charge:
    number: int
    meter_at_start_wh: float
    started_s: int
    ended_s: int | None = None
    energy_wh: float = 0.0


@dataclass
class State:
    nameplate: Nameplate
    memory: Memory
    booting: bool = False
    saved_failsafe: Failsafe = field(default_factory=Failsafe)
    car: Car | None = None
    meter_wh: float = 1_250_000.0
    charges: list[Charge] = field(default_factory=list)
    """The newest comes first."""
    error_code: int = 0

    @property
    def offered_ma(self) -> int:
        memory = self.memory
        if self.booting or self.error_code:
            return 0
        # A tripped failsafe overrules a pause as well as a limit.
        limit_ma = memory.failsafe.current_ma if memory.tripped else memory.user_ma * memory.enabled
        return min(limit_ma, round(self.nameplate.hardware_max_a * 1000))

    def uptime_s(self, now: float) -> int:
        return max(0, int(now - self.memory.booted_at))
