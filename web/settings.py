"""The [web] section of a configuration file."""

import logging
import re
import secrets
from pathlib import Path
from typing import Annotated, Self

from pydantic import AfterValidator, Field, field_validator, model_validator

from clscore.address import Address
from clscore.config import ConfigPath, Settings
from clscore.errors import InputError
from clscore.files import is_card_fault, read_text, write_atomically
from steuerbox_web.passwords import is_password_hash

log = logging.getLogger(__name__)

_SECRET_FORM = re.compile(r"[A-Za-z0-9._~-]{16,200}")
_SECRET_RULE = "must be 16 to 200 letters, digits or . _ ~ -"


def _is_a_hash(text: str) -> str:
    if not is_password_hash(text):
        raise ValueError("must be the hash that `steuerbox password` prints, not the password itself")
    return text


PasswordHash = Annotated[str, AfterValidator(_is_a_hash)]


class WebSettings(Settings):
    listen: Address = Address("127.0.0.1", 8080)
    """Where pages and routes are served. 0.0.0.0:8080 opens them to the whole network."""
    token: str | None = Field(None, repr=False)
    """For `Authorization: Bearer` and login links. If not given, one is made and kept in the state folder."""
    password_hash: PasswordHash | None = Field(None, repr=False)
    """Lets people log in with a password. `steuerbox password` prints the line."""
    https: bool = False
    """Serves HTTPS in place of HTTP. Without `cert`, with a self-signed certificate."""
    cert: ConfigPath | None = None
    """Your own certificate, followed by its chain, in PEM."""
    key: ConfigPath | None = None
    """Its private key, without a passphrase."""

    @field_validator("token")
    @classmethod
    def _token_fits_a_link(cls, token: str | None) -> str | None:
        if token is not None and not _SECRET_FORM.fullmatch(token):
            raise ValueError(_SECRET_RULE)
        return token

    @model_validator(mode="after")
    def _certificate_is_whole(self) -> Self:
        if (self.cert is None) != (self.key is None):
            raise ValueError("give both cert and key, or neither for a self-signed certificate")
        if self.cert is not None and not self.https:
            raise ValueError("cert: is used only with https = true")
        return self

    def resolve_token(self, state_dir: Path) -> str:
        return self.token or kept_secret(state_dir / "web-token")


def kept_secret(path: Path) -> str:
    """The secret in this file, which is made on first use."""
    if not path.exists():
        secret = secrets.token_urlsafe(24)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(path, secret + "\n")
        except OSError as error:
            if not is_card_fault(error):
                raise
            log.error("%s: %s; nobody can log in with it until a start finds room", path, error.strerror)
            return secret
    secret = read_text(path, 2**20).strip()
    if not _SECRET_FORM.fullmatch(secret):
        raise InputError(f"{path}: {_SECRET_RULE}; delete the file to get a new secret")
    return secret
