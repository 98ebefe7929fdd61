"""The backend's configuration file."""

from pathlib import Path
from typing import Literal, Self

from pydantic import Field, HttpUrl, field_validator, model_validator
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from clscore.address import Address
from clscore.config import ConfigPath, Settings, load_config
from clscore.errors import InputError
from clscore.market.live.settings import PriceSettings
from clscore.ntp.checker import TimeSettings
from emt_backend.broker.settings import BrokerSettings, ClusterSettings
from emt_backend.headend.settings import HeadEndSettings
from steuerbox_web.settings import WebSettings


class AlertSettings(Settings):
    webhook: HttpUrl | None = Field(default=None, repr=False)
    """Gets a POST with JSON when alerts are raised or cleared."""
    webhook_secret: str | None = Field(default=None, repr=False, min_length=16)
    """If given, each POST carries the HMAC-SHA256 of its body in the header X-Signature-256."""
    offline_minutes: float = Field(default=10, ge=0, le=7 * 24 * 60)
    """How long after its last message an offline box raises an alert."""
    limit_minutes: float = Field(default=5, ge=0, le=24 * 60)
    """How long a site may go on not following a grid limit before that raises an alert."""


class MonitoringSettings(Settings):
    token: str = Field(pattern=r"^[A-Za-z0-9._~-]{16,200}$", repr=False)
    """The bearer token for `/metrics`, of 16 to 200 letters, digits or `._~-`. It opens nothing else."""

    listen: Address = Address("127.0.0.1", 9470)
    """Where the single process, or a worker, serves health and metrics."""

    headend_listen: Address = Address("127.0.0.1", 9471)
    """The same for a cluster's head end."""

    broker_listen: Address = Address("127.0.0.1", 9472)
    """The same for a cluster's NATS node."""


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


class BackendConfig(Settings):
    version: Literal[1]
    """Of this file's format: 1."""
    state_dir: ConfigPath = Field(default=Path("state"), validate_default=True)
    """For the SQLite database, the embedded broker's files and secrets."""
    database: str | None = Field(default=None, repr=False)
    """A SQLAlchemy URL. Default: backend.sqlite. A relative SQLite path starts at the state folder."""
    web: WebSettings = WebSettings()
    headend: HeadEndSettings
    broker: BrokerSettings = BrokerSettings()
    cluster: ClusterSettings | None = None
    """Runs head ends, workers and NATS nodes as processes of their own; see docs/scaling.md."""
    alerts: AlertSettings = AlertSettings()
    time: TimeSettings | None = None
    """A plain NTP server. An alert is raised while this machine may be 90 ms or more away from it."""
    prices: PriceSettings = PriceSettings()
    monitoring: MonitoringSettings | None = None
    """Health routes and Prometheus metrics, on a listener of their own."""
    influxdb: InfluxSettings | None = None
    """Exports the fleet's figures."""

    def database_url(self) -> URL:
        """Checked here and not by pydantic, whose message would repeat a password."""
        try:
            url = make_url(self.database or "sqlite:///backend.sqlite")
        except (ArgumentError, ValueError):
            url = None
        if url and url.drivername in ("postgresql", "postgresql+psycopg"):
            return url.set(drivername="postgresql+psycopg")
        if url and url.get_backend_name() == "sqlite" and url.database and not url.host:
            return url.set(database=str(self.state_dir / url.database))
        raise InputError("database: must be postgresql+psycopg://USER:PASSWORD@HOST/NAME or sqlite:///FILE")


def _check_cluster(config: BackendConfig) -> None:
    if config.cluster is None:
        return
    if config.database_url().get_backend_name() != "postgresql":
        raise InputError("database: a cluster needs postgresql+psycopg://USER:PASSWORD@HOST/NAME")
    if config.broker.kind != "embedded" or config.broker.address.port:
        raise InputError("broker: in a cluster, leave out kind and address; each process has its own NATS")
    if config.broker.secret_file is None or not config.broker.secret_file.exists():
        raise InputError(
            "broker.secret_file: a cluster needs the same secret on every host; "
            "make the file once with `openssl rand -hex 32`, and copy it"
        )


def load_backend_config(path: Path) -> BackendConfig:
    """Also makes the state folder."""
    config = load_config(path, BackendConfig)
    try:
        config.database_url()
        _check_cluster(config)
        config.state_dir.mkdir(mode=0o700, parents=True, exist_ok=True)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(f"{path}: state_dir: {config.state_dir} cannot be made: {error.strerror}") from None
    return config
