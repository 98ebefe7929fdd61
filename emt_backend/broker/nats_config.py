"""The configurations of NATS, embedded or in a cluster, and the shares into which a cluster sorts boxes."""

import json
import secrets
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from clscore.address import Address
from clscore.messages.topics import DOWN_FILTERS, UP_FILTERS
from emt_backend.broker.logins import Login
from emt_backend.broker.settings import ClusterSettings

SHARES = 256
PREFIX = "_share"
"""The nodes put `_share/<number>/` before each topic from a box. No box can have this name."""

_ANY_PORT = -1
# NATS's own protocol cannot be switched off, but no user may log in with it.
_COMMON = {"host": "127.0.0.1", "port": _ANY_PORT, "logtime": False}
_KEPT_LOCAL = ["$JS.>", "$MQTT.>"]
"""MQTT sessions stay in the embedded server, so a login never waits for the cluster to agree."""


def share_of(box_id: str) -> int:
    """As NATS's `partition` has it: by the 32-bit FNV-1a hash."""
    digest = 0x811C9DC5
    for byte in box_id.encode():
        digest = (digest ^ byte) * 0x01000193 & 0xFFFFFFFF
    return digest % SHARES


def shares_for(worker: str, workers: Collection[str]) -> set[int]:
    return set(range(sorted(workers).index(worker), SHARES, len(workers)))


def filter_for(share: int) -> str:
    return f"{PREFIX}/{share}/#"


def without_share(topic: str) -> str:
    return topic.split("/", 2)[2] if topic.startswith(f"{PREFIX}/") else topic


Config = dict[str, Any]


def nats_config(mqtt: Address, store: Path, backend: Login, boxes: Iterable[Login], uplink: Config) -> str:
    users = [_user(backend, _subjects("*", DOWN_FILTERS), [*_subjects("*", UP_FILTERS), f"{PREFIX}.>"])]
    users += [
        _user(box, _subjects(box.username, UP_FILTERS), _subjects(box.username, DOWN_FILTERS))
        for box in boxes
    ]
    config = _COMMON | {
        "server_name": "emt-backend",
        "jetstream": {"store_dir": str(store), **({"domain": "local"} if uplink else {})},
        "mqtt": {"host": mqtt.host, "port": mqtt.port or _ANY_PORT},
        # The default of 2 s for a login is too short for a head end that a whole fleet is calling.
        "authorization": {"users": users, "timeout": 30},
    }
    return json.dumps(config | uplink, ensure_ascii=False)


def uplink_config(cluster: ClusterSettings, login: Login) -> Config:
    """Makes the embedded server a leaf of the cluster: it keeps a link to any one node that answers."""
    remote = {
        "urls": [_url("nats-leaf", login, node.address) for node in cluster.nodes.values()],
        "deny_imports": _KEPT_LOCAL,
        "deny_exports": _KEPT_LOCAL,
        "compression": "off",
    }
    return {
        "server_name": f"leaf-{secrets.token_hex(8)}",
        "leafnodes": {"remotes": [remote | _tls(cluster)], "reconnect": 1},
        **_pings(cluster),
    }


def node_config(cluster: ClusterSettings, name: str, login: Login) -> str:
    """It stores nothing and knows no box."""
    node = cluster.nodes[name]
    credentials = {"user": login.username, "password": login.password}
    others = [each.peer_address for key, each in cluster.nodes.items() if key != name]
    routes = {"name": "emt-backend", "routes": [_url("nats-route", login, each) for each in others]}
    shared = {"no_advertise": True, **_tls(cluster, verify=True)}
    config = _COMMON | {
        "server_name": name,
        "authorization": {"users": [credentials | {"allowed_connection_types": ["LEAFNODE"]}]},
        "leafnodes": {"listen": str(node.address), **shared},
        "cluster": {"listen": str(node.peer_address), "authorization": credentials, **routes, **shared},
        "mappings": {
            subject: f"{PREFIX}.{{{{partition({SHARES},1)}}}}.{{{{wildcard(1)}}}}{subject[1:]}"
            for subject in _subjects("*", UP_FILTERS)
        },
        **_pings(cluster),
    }
    return json.dumps(config, ensure_ascii=False)


def _pings(cluster: ClusterSettings) -> Config:
    """So that a host that goes silent is noticed, and not only a process that ends."""
    return {"ping_interval": f"{cluster.failover_s / 2}s", "ping_max": 3}


def _url(scheme: str, login: Login, address: Address) -> str:
    return f"{scheme}://{login.username}:{login.password}@{address}"


def _tls(cluster: ClusterSettings, **options: bool) -> Config:
    if (tls := cluster.tls) is None:
        return {}
    return {"tls": {"cert_file": str(tls.cert), "key_file": str(tls.key), "ca_file": str(tls.ca), **options}}


def _user(login: Login, publish: list[str], subscribe: list[str]) -> Config:
    return {
        "user": login.username,
        "password": login.password,
        "allowed_connection_types": ["MQTT"],
        "permissions": {"publish": publish, "subscribe": subscribe},
    }


def _subjects(prefix: str, filters: Iterable[str]) -> list[str]:
    subjects = []
    for topic_filter in filters:
        subject = f"{prefix}.{topic_filter.removesuffix('/#').replace('/', '.')}"
        # MQTT's `a/#` matches `a` too; NATS's `a.>` does not.
        subjects += [subject, f"{subject}.>"] if topic_filter.endswith("#") else [subject]
    return subjects
