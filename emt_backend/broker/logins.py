"""Broker logins. Every password follows from one secret, so head ends need no list of them."""

import hmac
import secrets
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from pydantic import TypeAdapter, ValidationError

from clscore.errors import InputError
from clscore.files import read_text, write_atomically
from clscore.messages.base import Name

BACKEND_USER = "_backend"
"""No box can have this name, since a box id starts with a letter or digit."""
CLUSTER_USER = "_cluster"

_SHORTEST_SECRET = 32
_MAX_SECRET_BYTES = 2**20
_NAME = TypeAdapter(Name)


@dataclass(frozen=True)
class Login:
    username: str
    password: str = field(repr=False)


def is_box_id(name: str) -> bool:
    try:
        _NAME.validate_python(name)
    except ValidationError:
        return False
    return True


class Logins:
    def __init__(self, secret: str) -> None:
        self._secret = secret.encode()

    @classmethod
    def from_file(cls, path: Path) -> Self:
        """Makes the secret if the file is missing."""
        try:
            if not path.exists():
                write_atomically(path, secrets.token_hex(32) + "\n")
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
        secret = read_text(path, _MAX_SECRET_BYTES).strip()
        if len(secret) < _SHORTEST_SECRET or len(secret.split()) > 1:
            raise InputError(
                f"{path}: the broker secret must be one word of at least {_SHORTEST_SECRET} characters; "
                "delete the file to have a new one made"
            )
        return cls(secret)

    def for_box(self, box_id: str) -> Login:
        # The id becomes part of the broker's rules, where a wildcard would open other boxes' topics.
        if not is_box_id(box_id):
            raise ValueError(f"{box_id!r} is not a box id")
        return self.for_user(box_id)

    def for_user(self, username: str) -> Login:
        return Login(
            username, hmac.digest(self._secret, b"mqtt-login-1:" + username.encode(), "sha256").hex()
        )
