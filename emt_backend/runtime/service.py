"""Wires database, broker, fleet, head end and web app: into one process, or into the roles of a cluster."""

import asyncio
import contextlib
import fcntl
import functools
import logging
import resource
from collections.abc import AsyncIterator, Iterator
from pathlib import Path

from clscore.address import Address
from clscore.errors import Failure
from clscore.mqtt import connect_mqtt
from emt_backend.boxes.admission import Admission, read_credentials
from emt_backend.broker.base import Broker
from emt_backend.broker.launch import open_broker
from emt_backend.broker.logins import Logins
from emt_backend.broker.nats import ClusterNode
from emt_backend.broker.settings import ClusterSettings
from emt_backend.core.config import BackendConfig
from emt_backend.core.database import open_database
from emt_backend.core.fleet import Fleet, Timing, repeat
from emt_backend.gateways.certificates import watch_certificates
from emt_backend.headend.server import HeadEnd, open_head_end
from emt_backend.monitoring.launch import monitoring
from emt_backend.monitoring.probes import Parts
from emt_backend.runtime.cluster import listen_to_share, watch_link
from emt_backend.runtime.runner import Connect, listen_to_all, run_fleet
from emt_backend.runtime.wiring import create_fleet

log = logging.getLogger(__name__)

_TICKS_BETWEEN_ENROLMENT_CHECKS = 5


async def run_backend(config: BackendConfig, timing: Timing | None = None) -> None:
    """Runs until cancelled, as the roles do."""
    with _sole_use_of(config.state_dir), _open_fleet(config, timing) as fleet:
        box_ids = set(await fleet.database.read(read_credentials))
        async with (
            open_broker(config.broker, config.state_dir, box_ids) as broker,
            asyncio.TaskGroup() as tasks,
        ):
            subscribed = asyncio.Event()
            listen = functools.partial(listen_to_all, fleet, subscribed)
            tasks.create_task(run_fleet(fleet, _as_backend(broker), listen))
            # A box says Hello as soon as its channel is open, so we have to be listening by then.
            await subscribed.wait()
            async with (
                _serving_gateways(fleet, broker, box_ids) as head_end,
                monitoring(config, Parts(fleet, broker, head_end)),
            ):
                await _serve_web(fleet)


async def run_head_end(config: BackendConfig) -> None:
    with _sole_use_of(config.state_dir / "headend") as folder, _open_fleet(config) as fleet:
        box_ids = set(await fleet.database.read(read_credentials))
        async with (
            open_broker(config.broker, folder, box_ids, config.cluster) as broker,
            _serving_gateways(fleet, broker, box_ids) as head_end,
            monitoring(config, Parts(fleet, broker, head_end)),
        ):
            await watch_link(fleet, broker, head_end)


async def run_worker(config: BackendConfig, cluster: ClusterSettings) -> None:
    with _sole_use_of(config.state_dir / "worker") as folder, _open_fleet(config) as fleet:
        async with open_broker(config.broker, folder, (), cluster) as broker, asyncio.TaskGroup() as tasks:
            listen = functools.partial(listen_to_share, fleet, cluster, broker)
            tasks.create_task(run_fleet(fleet, _as_backend(broker), listen))
            async with monitoring(config, Parts(fleet, broker)):
                await _serve_web(fleet)


async def run_node(config: BackendConfig, cluster: ClusterSettings, name: str) -> None:
    assert config.broker.secret_file is not None
    with _sole_use_of(config.state_dir / f"broker-{name}") as folder:
        async with ClusterNode(cluster, name, Logins.from_file(config.broker.secret_file), folder).running():
            log.info("head ends and workers connect to %s", cluster.nodes[name].address)
            async with monitoring(config, Parts(node=cluster.nodes[name].address)):
                await asyncio.Event().wait()


@contextlib.contextmanager
def _open_fleet(config: BackendConfig, timing: Timing | None = None) -> Iterator[Fleet]:
    with open_database(config.database_url()) as database:
        yield create_fleet(config, database, timing or Timing())


def _as_backend(broker: Broker) -> Connect:
    user, password = broker.backend_login.username, broker.backend_login.password
    return lambda: connect_mqtt(broker.address, user, username=user, password=password)


@contextlib.asynccontextmanager
async def _serving_gateways(fleet: Fleet, broker: Broker, box_ids: set[str]) -> AsyncIterator[HeadEnd]:
    _use_all_descriptors()
    admission = Admission(fleet.database, broker, box_ids)
    async with (
        open_head_end(fleet.config.headend, broker, admission.authenticate) as head_end,
        asyncio.TaskGroup() as tasks,
    ):
        log.info("gateways connect to %s", head_end.address)
        period = _TICKS_BETWEEN_ENROLMENT_CHECKS * fleet.timing.tick
        tasks.create_task(repeat(period, lambda: admission.close_outdated(head_end)))
        tasks.create_task(watch_certificates(fleet, head_end))
        for job in fleet.head_end_jobs:
            tasks.create_task(job())
        yield head_end


def _use_all_descriptors() -> None:
    """The usual soft limit of 1024 would end at 500 channels."""
    _, most = resource.getrlimit(resource.RLIMIT_NOFILE)
    with contextlib.suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))


async def _serve_web(fleet: Fleet) -> None:
    # Imported here, to spare head ends and nodes the time and the memory.
    from emt_backend.runtime.app import create_app
    from steuerbox_web.https import https_context
    from steuerbox_web.server import serve

    config = fleet.config
    tls = https_context(config.web, config.state_dir)
    await serve(create_app(fleet), config.web.listen, functools.partial(_announce, config), tls=tls)


def _announce(config: BackendConfig, address: Address) -> None:
    place = "web.token" if config.web.token else config.state_dir / "web-token"
    scheme = "https" if config.web.https else "http"
    log.info("the operator page is at %s://%s/; log in with the token in %s", scheme, address, place)


@contextlib.contextmanager
def _sole_use_of(folder: Path) -> Iterator[Path]:
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        lock = (folder / "backend.lock").open("w")
    except OSError as error:
        raise Failure(f"{folder}: cannot be written: {error.strerror}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Failure(f"{folder}: another backend is running on this state folder") from None
        yield folder
