"""The sections [site], [planning], [time], [metrology] and [gateway_meter]."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, StringConstraints, model_validator

from clscore.address import Address
from clscore.config import ConfigPath, Settings
from clscore.messages.base import Name
from clscore.ntp.checker import TimeSettings
from clscore.pkcs11_token import TokenSettings
from clscore.records.keys import KeyHex

SHORTEST_INTERVAL_S = {"ppc": 900, "theben": 300, "emh": 60}


class CircuitSettings(Settings):
    fuse_a: float = Field(ge=6, le=4000)
    """What the listed devices may draw together on each phase. Take off what else hangs on the circuit."""
    devices: tuple[Name, ...] = Field(min_length=1, max_length=500)
    """The wallboxes, loads and batteries behind this fuse. One behind two fuses is listed under both."""


class SiteSettings(Settings):
    fuse_a: float | None = Field(None, ge=6, le=4000)
    """With a grid meter: the main fuse. Without one: what the box's devices may draw on each phase."""
    peak_w: float | None = Field(None, gt=0, le=1e8)
    """The most that the site is to import, for a contract that bills the highest quarter-hour."""
    max_unbalance_a: float = Field(20, ge=6, le=4000)
    """How much more the cars may draw on one phase than on another. German connection rules allow 20 A."""
    circuits: dict[Name, CircuitSettings] = Field({}, max_length=50)
    """Fuses below the main one."""


class PlanningSettings(Settings):
    start_cost_eur: float = Field(0.05, ge=0, le=100)
    """A pause must save this much to be worth another start of the contactor."""
    budget_s: float = Field(10, gt=0, le=600)
    """How long the solver may work on one plan."""


class BoxTimeSettings(TimeSettings):
    source: Literal["gateway", "ntp"] = "gateway"
    """NTP inside TLS with the channel's certificates (gateway; usually port 443), or plain NTP."""
    helper: ConfigPath | None = None
    """The socket of the helper that corrects the clock; the installer offers /run/steuerbox-clock.sock."""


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


class GatewayMeterSettings(Settings):
    make: Literal["ppc", "theben", "emh"]
    """The gateway's maker."""
    address: Annotated[Address, BeforeValidator(lambda text: Address.parse(text, 443))]
    """Its consumer interface; the port is 443 unless given."""
    user: str = Field(pattern=r"^[ !#-\[\]-~]{1,200}$")
    """The customer's login, from the metering point operator."""
    password: str = Field(min_length=1, max_length=200, repr=False)
    """Its password."""
    cert: ConfigPath | None = None
    """The certificate that this interface shows, if it is not `channel.gateway_cert`."""
    meter: str | None = Field(None, min_length=1, max_length=100)
    """A part of the meter's id, if the login sees more than one."""
    interval_s: int = Field(900, le=86400)
    """The time between two readings: at least 900 for PPC, 300 for Theben and 60 for EMH."""

    @model_validator(mode="after")
    def _spares_the_gateway(self) -> Self:
        if self.interval_s < (shortest := SHORTEST_INTERVAL_S[self.make]):
            raise ValueError(f"interval_s: must be at least {shortest} for {self.make}, to spare the gateway")
        return self
