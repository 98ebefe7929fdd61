"""The [monitoring] section of the backend's configuration."""

from pydantic import Field

from clscore.address import Address
from clscore.config import Settings


class MonitoringSettings(Settings):
    token: str = Field(pattern=r"^[A-Za-z0-9._~-]{16,200}$", repr=False)
    """The bearer token for `/metrics`, of 16 to 200 letters, digits or `._~-`. It opens nothing else."""

    listen: Address = Address("127.0.0.1", 9470)
    """Where the single process, or a worker, serves health and metrics."""

    headend_listen: Address = Address("127.0.0.1", 9471)
    """The same for a cluster's head end."""

    broker_listen: Address = Address("127.0.0.1", 9472)
    """The same for a cluster's NATS node."""
