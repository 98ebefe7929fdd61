"""What keeps one box, or one address, from taking the head end for itself. Without I/O."""

from collections.abc import Hashable
from typing import Generic, TypeVar

T = TypeVar("T", bound=Hashable)

BURST_S = 30.0
"""A box that has been quiet may send this many seconds' worth at once."""
_MOST_DEBT_S = 10.0
_READS_IN_A_PACKET = 10
_PACKETS_IN_A_LOGIN = 20


class Allowance:
    """A token bucket, counted in the time that traffic would take at the allowed rates."""

    __slots__ = ("_byte_s", "_packet_s", "_used_until_s")

    def __init__(self, packets_per_s: float, bytes_per_s: float) -> None:
        self._packet_s, self._byte_s = 1 / packets_per_s, 1 / bytes_per_s
        self._used_until_s = float("-inf")

    def wait_s(self, now_s: float) -> float:
        return max(0.0, self._used_until_s - now_s)

    def take_packet(self, now_s: float) -> bool:
        if self._used_until_s > now_s:
            return False
        self._spend(now_s, self._packet_s)
        return True

    def note_read(self, now_s: float, size: int) -> None:
        """The read itself counts too, or a packet could be sent a byte at a time."""
        self._spend(now_s, size * self._byte_s + self._packet_s / _READS_IN_A_PACKET)

    def note_login(self, now_s: float) -> None:
        self._spend(now_s, self._packet_s * _PACKETS_IN_A_LOGIN)
        self._used_until_s = min(self._used_until_s, now_s + _MOST_DEBT_S)

    def _spend(self, now_s: float, cost_s: float) -> None:
        self._used_until_s = max(self._used_until_s, now_s - BURST_S) + cost_s


class Waiting(Generic[T]):
    """Connections that have not logged in, by the host they come from, oldest first."""

    def __init__(self) -> None:
        self._by_host: dict[str, dict[T, None]] = {}
        self._count = 0

    def __len__(self) -> int:
        return self._count

    def add(self, host: str, connection: T) -> None:
        self._by_host.setdefault(host, {})[connection] = None
        self._count += 1

    def discard(self, host: str, connection: T) -> None:
        if connection in (held := self._by_host.get(host, {})):
            del held[connection]
            self._count -= 1
            if not held:
                del self._by_host[host]

    def gives_way_to(self, host: str) -> T | None:
        """The oldest of the host with the most, if that would still have no fewer than this host."""
        most = max(self._by_host.values(), key=len)
        return next(iter(most)) if len(most) > len(self._by_host.get(host, ())) + 1 else None
