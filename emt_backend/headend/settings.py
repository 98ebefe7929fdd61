"""The [headend] section of the backend's configuration."""

from pydantic import Field

from clscore.address import Address
from clscore.channel.tls import MAX_LIFETIME_S
from clscore.config import ConfigPath, Settings
from clscore.messages.base import MAX_PAYLOAD_BYTES


class HeadEndSettings(Settings):
    listen: Address = Address("127.0.0.1", 8883)
    """Where the gateways connect."""

    cert: ConfigPath
    """The EMT's TLS certificate (PEM), followed by any intermediates that gateways need."""

    key: ConfigPath
    """Its private key (PEM)."""

    roots: tuple[ConfigPath, ...] = Field(min_length=1)
    """The root certificates at which a gateway's chain must end."""

    intermediates: tuple[ConfigPath, ...] = ()
    """Sub-CA certificates, for gateways that send only their own."""

    handshake_timeout_s: float = Field(default=30.0, gt=0)
    """From the TCP connection to the end of the TLS handshake."""

    login_timeout_s: float = Field(default=30.0, gt=0)
    """From there until the box has sent CONNECT and the broker has accepted it."""

    lifetime_s: float = Field(default=MAX_LIFETIME_S, gt=0, le=MAX_LIFETIME_S)
    """A channel is closed this long after it began."""

    max_packet_bytes: int = Field(default=MAX_PAYLOAD_BYTES + 4096, ge=1024, le=2**20)
    """A larger MQTT packet from a box closes its channel."""

    max_channels: int = Field(default=20_000, ge=1)
    """Further connections are closed at once."""

    max_pending: int = Field(default=1000, ge=1)
    """The same, for connections that have not logged in yet."""
