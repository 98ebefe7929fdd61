"""The [broker] and [cluster] sections of the backend's configuration."""

import ipaddress
from typing import Literal, Self

from pydantic import Field, model_validator

from clscore.address import Address
from clscore.config import ConfigPath, Settings
from clscore.messages.base import Name


class BrokerSettings(Settings):
    kind: Literal["embedded", "mosquitto"] = "embedded"
    """`embedded` runs NATS as a child process; `mosquitto` uses a Mosquitto that is already running."""

    address: Address = Address("127.0.0.1", 0)
    """The broker's MQTT listener. With port 0 the embedded broker picks a free one."""

    secret_file: ConfigPath | None = None
    """The secret behind all broker passwords; made if missing. Default: broker.secret in the state folder."""

    password_file: ConfigPath | None = None
    """Mosquitto's `password_file`, which the backend keeps in step with the enrolled boxes."""

    reload_command: tuple[str, ...] = ()
    """Makes Mosquitto read that file again, such as ["sudo", "systemctl", "reload", "mosquitto"]."""

    @model_validator(mode="after")
    def _fits_its_kind(self) -> Self:
        if self.kind == "embedded":
            if self.password_file or self.reload_command:
                raise ValueError('password_file and reload_command need kind = "mosquitto"')
        elif not self.address.port:
            raise ValueError('Mosquitto needs its address, such as address = "127.0.0.1:1883"')
        elif not (self.password_file and self.reload_command):
            raise ValueError("Mosquitto needs password_file and reload_command; see docs/broker.md")
        return self


class NodeSettings(Settings):
    address: Address
    """Where this NATS node takes head ends and workers."""

    peer_address: Address
    """Where it takes the other nodes."""


class ClusterTls(Settings):
    cert: ConfigPath
    """This host's certificate (PEM), for client and server use. A node's names the host of its addresses."""

    key: ConfigPath
    """Its private key (PEM), RSA or on a NIST curve."""

    ca: ConfigPath
    """The authority that issues the certificates of the cluster, and no others."""


class ClusterSettings(Settings):
    nodes: dict[Name, NodeSettings] = Field(min_length=1)
    """The NATS nodes by name, the same on every host."""

    tls: ClusterTls | None = None
    """Mutual TLS to and between the nodes. Needed unless all of them are on loopback."""

    failover_s: float = Field(default=10.0, ge=1, le=600)
    """The others take over the boxes of a worker that has been silent for this long."""

    @model_validator(mode="after")
    def _is_reachable_and_closed(self) -> Self:
        addresses = [each for node in self.nodes.values() for each in (node.address, node.peer_address)]
        if len(set(addresses)) < len(addresses) or not all(each.port for each in addresses):
            raise ValueError("every address and peer_address needs a port of its own, and not 0")
        if self.tls is None and (remote := [each for each in addresses if not _is_loopback(each.host)]):
            raise ValueError(f"{remote[0]} is not on loopback, so [cluster.tls] is needed")
        return self


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
