"""The [headend] section of the backend's configuration."""

from pathlib import Path
from typing import Self

from pydantic import Field, model_validator

from clscore.address import Address
from clscore.channel.certificates import successor
from clscore.channel.settings import Duration, RemoteAddress
from clscore.channel.tls import MAX_LIFETIME_S
from clscore.config import ConfigPath, Settings
from clscore.messages.base import MAX_PAYLOAD_BYTES, Name


class AdministratorSettings(Settings):
    url: str = Field(pattern=r"^https?://[A-Za-z0-9.:\[\]_-]+(/[A-Za-z0-9._~/-]*)?$")
    """The adapter to this gateway administrator's system."""

    token: str = Field(pattern=r"^[!-~]{1,4096}$", repr=False)
    """Sent as a bearer token."""

    ca: ConfigPath | None = None
    """The authorities for an https URL; by default the system's."""

    timeout_s: float = Field(default=120.0, gt=0, le=3600)
    """The wait for an answer, which includes waking the gateway."""

    longest_pause_s: Duration = 300.0
    """The wait between two requests for a box that stays away doubles up to this."""


class ServiceSettings(Settings):
    listen: Address
    """Where gateways connect for this service; its WAN profile names this address."""

    connect: RemoteAddress | None = None
    """A TCP server on this side. Each channel gets a connection to it."""

    offer: dict[Name, Address] = Field(default_factory=dict)
    """Instead: for each gateway id, a local port that leads to the server behind that gateway."""

    hks4: bool = False
    """Asks the gateway's administrator for a channel when a client of such a port finds none."""

    proxy_profile: str | None = Field(default=None, pattern=r"^[A-Za-z0-9][A-Za-z0-9._-]{0,127}$")
    """The profile to ask for; by default the one that `profiles make --label <service>` names."""

    wait_s: Duration = 30.0
    """How long a client of such a port waits for a channel."""

    linger_s: Duration = 2.0
    """Quiet seconds before a half-close on this side is passed to the gateway."""

    @model_validator(mode="after")
    def _one_direction(self) -> Self:
        if (self.connect is None) == (not self.offer):
            raise ValueError("give either connect or offer")
        return self


class HeadEndSettings(Settings):
    listen: Address = Address("127.0.0.1", 8883)
    """Where the gateways connect."""

    cert: ConfigPath
    """The EMT's TLS certificate (PEM), followed by any intermediates that gateways need."""

    key: ConfigPath
    """Its private key (PEM), or a reference to one in a PKCS#11 module."""

    roots: tuple[ConfigPath, ...] = Field(min_length=1)
    """The root certificates at which a gateway's chain must end."""

    intermediates: tuple[ConfigPath, ...] = ()
    """Sub-CA certificates, for gateways that send only their own."""

    crls: tuple[ConfigPath, ...] = ()
    """Revocation lists, each signed by one of the roots or intermediates."""

    reload_s: Duration = 5.0
    """How often these files are looked at for a change."""

    tls13: bool = False
    """Accepts TLS 1.3 beside 1.2."""

    public_address: RemoteAddress | None = None
    """This head end as gateways reach it, for the profiles to order; by default `listen`."""

    enc_cert: ConfigPath | None = None
    """The EMT's encryption certificate, for the profiles to order."""

    sig_cert: ConfigPath | None = None
    """The EMT's signature certificate, for the profiles to order."""

    administrators: dict[Name, AdministratorSettings] = Field(default_factory=dict)
    """The gateway administrators that can be asked to open a channel (HKS4), or about a profile."""

    services: dict[Name, ServiceSettings] = Field(default_factory=dict)
    """Further TCP services through the gateways, by name."""

    handshake_timeout_s: float = Field(default=30.0, gt=0)
    """From the TCP connection to the end of the TLS handshake."""

    login_timeout_s: float = Field(default=30.0, gt=0)
    """From there until the box has sent CONNECT and the broker has accepted it."""

    lifetime_s: float = Field(default=MAX_LIFETIME_S, gt=0, le=MAX_LIFETIME_S)
    """A channel is closed this long after it began."""

    max_packet_bytes: int = Field(default=MAX_PAYLOAD_BYTES + 4096, ge=1024, le=2**20)
    """A larger MQTT packet from a box closes its channel."""

    max_packets_per_s: float = Field(default=20.0, ge=1)
    """A box that keeps sending more is slowed down; it may send 30 s worth at once."""

    max_bytes_per_s: int = Field(default=2**16, ge=2**13)
    """The same, for its bytes."""

    max_channels: int = Field(default=20_000, ge=1)
    """Further connections are closed at once."""

    max_pending: int = Field(default=1000, ge=1)
    """The same, for connections that have not logged in yet."""

    @property
    def next_cert(self) -> Path:
        return successor(self.cert)

    @property
    def next_key(self) -> Path:
        return successor(self.key)
