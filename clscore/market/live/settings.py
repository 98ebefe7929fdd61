"""Where prices come from."""

import re
from typing import Annotated, Literal, Self
from urllib.parse import urlsplit

from pydantic import AfterValidator, Field, field_validator, model_validator

from clscore.config import ConfigPath, Settings
from clscore.market.zones import HOME_ZONE, known_zone

SourceName = Literal["energy-charts", "smard", "entsoe", "awattar", "tibber"]

LOOPBACK_NAMES = ("127.0.0.1", "::1", "localhost")
_ZONES_SERVED = {"smard": (HOME_ZONE,), "awattar": (HOME_ZONE, "AT")}


def _zone(name: str) -> str:
    if zone := known_zone(name):
        return zone
    if not re.fullmatch(r"[A-Za-z0-9-]{2,40}", name):
        raise ValueError("must be a bidding zone such as DE-LU")
    return name.upper()


class SourceSettings(Settings):
    name: SourceName
    """The service to ask."""
    token: str | None = Field(None, repr=False)
    """Needed for entsoe and tibber."""
    url: str | None = None
    """A mirror or proxy, in place of the service's own address."""

    @field_validator("token")
    @classmethod
    def _token_fits_a_header(cls, token: str | None) -> str | None:
        if token is not None and not re.fullmatch(r"[!-~]{8,2000}", token.strip()):
            raise ValueError("must be one word of 8 to 2000 ASCII characters")
        return token and token.strip()

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if self.name in ("entsoe", "tibber") and not self.token:
            raise ValueError(f"{self.name} needs a token")
        if self.url is not None:
            url = urlsplit(self.url)
            is_private = url.scheme == "https" or (url.scheme == "http" and url.hostname in LOOPBACK_NAMES)
            if not is_private or not url.hostname or url.port == 0 or not re.fullmatch(r"[!-~]+", self.url):
                raise ValueError("url must begin with https://, or with http:// for this machine")
        return self


class PriceSettings(Settings):
    zone: Annotated[str, AfterValidator(_zone)] = HOME_ZONE
    """The bidding zone whose prices the boxes plan with."""
    sources: tuple[SourceSettings, ...] = ()
    """Asked in this order until the prices are complete. Without any, nothing calls the internet."""
    file: ConfigPath | None = None
    """A price file of any supported kind; imported at the start, and whenever it changes."""
    retail: bool = False
    """That file holds totals with taxes, though its format does not say so."""
    generated: bool = False
    """That file is made up. Pages say so, and its prices are kept apart from real ones."""

    @model_validator(mode="after")
    def _sources_fit(self) -> Self:
        names = [source.name for source in self.sources]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"sources: {name} is listed twice")
            if self.zone not in _ZONES_SERVED.get(name, (self.zone,)):
                raise ValueError(f"sources: {name} is not asked for the zone {self.zone}; remove it")
        return self

    @property
    def tibber_is_first(self) -> bool:
        return bool(self.sources) and self.sources[0].name == "tibber"
