"""What happened in one attempt at a channel, for the doctor."""

import time

from clscore.channel.errors import ChannelError

_MOST_LINES = 80
_SHOWN_OF_HANDSHAKE = 4096
_SHOWN_OF_CIPHERTEXT = 32


class Attempt:
    """Its trace holds bytes as they were on the wire, and the SOCKS messages. Never a key or any payload."""

    def __init__(self, *, is_with_next: bool = False) -> None:
        self.is_with_next = is_with_next
        """Made with the box's next certificate."""
        self.is_closed = False
        self.trace: list[str] = []
        self.error: ChannelError | None = None
        self.tls: str | None = None
        """Version, suite and curve, once the handshake is over."""
        self._began_s = time.monotonic()

    def is_over(self) -> bool:
        return self.is_closed or self.error is not None

    def fail(self, error: ChannelError) -> None:
        self.error = error
        self.note(f"failed: {error}")

    def note(self, text: str) -> None:
        if len(self.trace) < _MOST_LINES:
            self.trace.append(f"{time.monotonic() - self._began_s:8.3f}  {text}")

    def sent(self, data: bytes, layer: str = "wire") -> None:
        self._show("box    ", layer, data)

    def received(self, data: bytes, layer: str = "wire") -> None:
        self._show("gateway", layer, data)

    def _show(self, sender: str, layer: str, data: bytes) -> None:
        if len(self.trace) < _MOST_LINES:
            most = _SHOWN_OF_CIPHERTEXT if self.tls and layer == "wire" else _SHOWN_OF_HANDSHAKE
            more = " ..." if len(data) > most else ""
            self.note(f"{sender} {layer:5} {len(data):5}  {data[:most].hex(' ')}{more}")
