"""The [influxdb] section of the backend's configuration."""

from typing import Literal, Self

from pydantic import Field, HttpUrl, field_validator, model_validator

from clscore.config import ConfigPath, Settings


class InfluxSettings(Settings):
    url: HttpUrl
    """The server, such as `http://127.0.0.1:8086`."""

    api: Literal["v2", "v1"] = "v2"
    """`v2` writes to `/api/v2/write`; `v1` to `/write`, for servers before 1.8."""

    bucket: str = Field(default="steuerbox", min_length=1, max_length=200)
    """On 1.x the database, or `DATABASE/RETENTION_POLICY`. It must exist."""

    org: str = Field(default="-", min_length=1, max_length=200)
    """The organisation, which only 2.x asks for."""

    token: str | None = Field(default=None, pattern=r"^[ -~]{1,4096}$", repr=False)
    """On 1.x, `USER:PASSWORD`."""

    ca: ConfigPath | None = None
    """The authorities for an https URL; by default the system's."""

    interval_s: int = Field(default=60, ge=1, le=3600)
    """How often every box is sampled."""

    buffer_mib: int = Field(default=256, ge=1, le=100_000)
    """Samples wait in the database during an outage, compressed. Beyond this, the oldest are dropped."""

    @field_validator("url")
    @classmethod
    def _is_only_an_address(cls, url: HttpUrl) -> HttpUrl:
        if url.username or url.password or url.query or url.fragment:
            raise ValueError("must be only the server's address; a login goes into token")
        return url

    @model_validator(mode="after")
    def _token_fits(self) -> Self:
        if self.api == "v1" and self.token and ":" not in self.token:
            raise ValueError('token: with api = "v1" it is USER:PASSWORD')
        return self
