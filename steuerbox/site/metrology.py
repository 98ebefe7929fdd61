"""The settings for signed records."""

from typing import Annotated, Self

from pydantic import Field, StringConstraints, model_validator

from clscore.config import ConfigPath, Settings
from clscore.messages.base import Name
from clscore.pkcs11_token import TokenSettings
from clscore.records.keys import KeyHex

Identifier = Annotated[str, StringConstraints(pattern=r"^[ -~]{1,64}$")]


class ChargePointSettings(Settings):
    meter_id: Identifier | None = None
    """The number on the meter's label. Default: the serial number that the wallbox reports."""
    evse_id: Identifier | None = None
    """Such as DE*ABC*E123. Default: the box's id and the wallbox's name."""


class MetrologySettings(Settings):
    key_file: ConfigPath | None = None
    """The private key that signs records. Default: records.key in `state_dir`, made at the first start."""
    token: TokenSettings | None = None
    """A PKCS#11 token that holds the key in place of a file."""
    backend_key: KeyHex | None = None
    """The public key that signs the backend's lists of drivers. Default: the key of the first list."""
    chargers: dict[Name, ChargePointSettings] = Field(default_factory=dict)
    """By the wallbox's name."""

    @model_validator(mode="after")
    def _has_one_key(self) -> Self:
        if self.key_file and self.token:
            raise ValueError("give either key_file or token")
        return self
