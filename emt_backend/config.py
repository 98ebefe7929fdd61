"""The backend's configuration file."""

from pathlib import Path
from typing import Literal

from pydantic import Field
from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from clscore.config import ConfigPath, Settings, load_config
from clscore.errors import InputError
from clscore.market.live.settings import PriceSettings
from clscore.ntp.checker import TimeSettings
from emt_backend.broker.cluster_settings import ClusterSettings
from emt_backend.broker.settings import BrokerSettings
from emt_backend.fleet.alert_settings import AlertSettings
from emt_backend.headend.settings import HeadEndSettings
from emt_backend.influx.settings import InfluxSettings
from emt_backend.monitoring_settings import MonitoringSettings
from steuerbox_web.settings import WebSettings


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
