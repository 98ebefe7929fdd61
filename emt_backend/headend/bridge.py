"""Says for a Mosquitto bridge what a box says for itself: that it is there, and that it holds nothing."""

from clscore.messages import topics
from clscore.messages.sync import HEARTBEAT_S, Hello
from emt_backend.headend.packets import PacketGuard, encode_publish

_HELLO = Hello(software="MQTT bridge", commands=[], documents={}).encode()


class BridgeVoice:
    """It speaks only after the bridge has, so a dead bridge is never kept online."""

    __slots__ = ("_box_id", "_greeted_subscriptions", "_spoke_at_s")

    def __init__(self, box_id: str) -> None:
        self._box_id = box_id
        self._greeted_subscriptions = 0
        self._spoke_at_s = float("-inf")

    def words_after(self, guard: PacketGuard, now_s: float) -> bytes:
        """Packets for the broker, to follow those that the guard has just let through."""
        if not guard.between_packets:
            return b""
        # Behind the subscription, so that the backend's answer cannot overtake it.
        if guard.subscriptions > self._greeted_subscriptions:
            self._greeted_subscriptions = guard.subscriptions
            topic, payload = topics.HELLO, _HELLO
        elif now_s - self._spoke_at_s >= HEARTBEAT_S / 4:
            topic, payload = topics.PRESENCE, topics.ONLINE
        else:
            return b""
        self._spoke_at_s = now_s
        return encode_publish(f"{self._box_id}/{topic}", payload)
