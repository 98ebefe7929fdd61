"""The [channel] section. What is not known about real gateways is a setting."""

import ipaddress
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from clscore.address import Address
from clscore.channel.tls import MAX_LIFETIME_S
from clscore.config import ConfigPath, Settings


def _with_port(address: Address) -> Address:
    if address.port == 0:
        raise ValueError("must have a port from 1 to 65535")
    return address


def _not_decimal_by_mistake(method: int) -> int:
    if method == 86:
        raise ValueError("is hexadecimal in the specifications; write 0x86")
    return method


def _hexadecimal(text: str) -> str:
    try:
        return bytes.fromhex(text).hex()
    except ValueError:
        raise ValueError('must be bytes in hexadecimal, such as "01 00"') from None


def is_ip_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True


Mode = Literal["hks3", "sni", "hks4", "hks5"]
DIALLED_BY_BOX = ("hks3", "sni")
RemoteAddress = Annotated[Address, AfterValidator(_with_port)]
Method = Annotated[int, Field(strict=True, ge=0, le=0xFE), AfterValidator(_not_decimal_by_mistake)]
Framing = Literal["always", "handshake", "never"]
Duration = Annotated[float, Field(gt=0, le=MAX_LIFETIME_S)]


class ChannelSettings(Settings):
    mode: Mode = "hks3"
    """Who dials: the box, with SOCKS (hks3) or plain TLS (sni), or the gateway (hks4, hks5)."""
    gateway: RemoteAddress | None = None
    """The gateway's CLS port; for hks3 and sni."""
    target: RemoteAddress | None = None
    """The backend, as the gateway's proxy profile names it; for hks3 and sni. The box never resolves it."""
    accept: Address | None = None
    """Where the box listens for the gateway, as the HAN profile names it; for hks4 and hks5."""
    cert: ConfigPath
    """The box's HAN certificate."""
    key: ConfigPath
    """Its private key, without a passphrase."""
    gateway_cert: ConfigPath
    """The gateway's HAN certificate. Each certificate in the file is accepted, which allows a rollover."""
    tls13: bool = False
    """Offers TLS 1.3 beside 1.2."""
    method: Method = 0x86
    """The SOCKS method byte for TLS: 0x86 in the SOCKS-SSL draft, 0x06 in IANA's list."""
    framing: Framing = "always"
    """When TLS bytes travel in frames: always, only until the CONNECT request (handshake), or never."""
    option_request: Annotated[str, Field(max_length=4096), AfterValidator(_hexadecimal)] = ""
    """Bytes, in hexadecimal, to send in the option phase. Without any the phase is skipped."""
    option_reply_bytes: Annotated[int, Field(ge=0, le=4096)] | None = None
    """How many bytes the gateway answers in the option phase; by default as many as were sent."""
    handshake_timeout_s: Duration = 10.0
    """The wait for each step with the gateway: TCP, SOCKS method, TLS, options."""
    target_timeout_s: Duration = 30.0
    """The wait for the gateway to reach the target."""
    lifetime_s: Duration = MAX_LIFETIME_S - 60
    """The box ends a channel of this age itself; 48 hours at most."""

    @model_validator(mode="after")
    def _fits_the_mode(self) -> Self:
        dials = self.mode in DIALLED_BY_BOX
        for key in ("gateway", "target") if dials else ("accept",):
            if getattr(self, key) is None:
                raise ValueError(f"{key}: is missing; the mode {self.mode} needs it")
        if dials and self.accept is not None:
            raise ValueError(f"accept: is for hks4 and hks5; in the mode {self.mode} the box does not listen")
        if self.mode == "sni" and self.target and is_ip_address(self.target.host):
            raise ValueError("target: must have a host name in the mode sni, since SNI carries no addresses")
        return self
