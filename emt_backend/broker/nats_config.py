"""The configuration of the embedded NATS server, which reads JSON."""

import json
from collections.abc import Iterable
from pathlib import Path

from clscore.address import Address
from clscore.messages.topics import DOWN_FILTERS, UP_FILTERS
from emt_backend.broker.logins import Login

_ANY_PORT = -1


def nats_config(mqtt: Address, store: Path, backend: Login, boxes: Iterable[Login]) -> str:
    users = [_user(backend, "*", publish=DOWN_FILTERS, subscribe=UP_FILTERS)]
    users += [_user(box, box.username, publish=UP_FILTERS, subscribe=DOWN_FILTERS) for box in boxes]
    config = {
        "server_name": "emt-backend",
        # NATS's own protocol cannot be switched off, but no user may log in with it.
        "host": "127.0.0.1",
        "port": _ANY_PORT,
        "logtime": False,
        "jetstream": {"store_dir": str(store)},
        "mqtt": {"host": mqtt.host, "port": mqtt.port or _ANY_PORT},
        "authorization": {"users": users},
    }
    return json.dumps(config, ensure_ascii=False)


def _user(login: Login, prefix: str, publish: Iterable[str], subscribe: Iterable[str]) -> dict[str, object]:
    return {
        "user": login.username,
        "password": login.password,
        "allowed_connection_types": ["MQTT"],
        "permissions": {"publish": _subjects(prefix, publish), "subscribe": _subjects(prefix, subscribe)},
    }


def _subjects(prefix: str, filters: Iterable[str]) -> list[str]:
    subjects = []
    for topic_filter in filters:
        subject = f"{prefix}.{topic_filter.removesuffix('/#').replace('/', '.')}"
        # MQTT's `a/#` matches `a` too; NATS's `a.>` does not.
        subjects += [subject, f"{subject}.>"] if topic_filter.endswith("#") else [subject]
    return subjects
