"""Wires database, broker, fleet, head end and web app into the running backend."""

import asyncio
import contextlib
import fcntl
import logging
from collections.abc import Iterator
from pathlib import Path

from clscore.address import Address
from clscore.errors import Failure
from clscore.mqtt import connect_mqtt
from emt_backend.api.app import create_app
from emt_backend.broker.launch import open_broker
from emt_backend.config import BackendConfig
from emt_backend.fleet.admission import Admission, read_credentials
from emt_backend.fleet.certificates import watch_certificates
from emt_backend.fleet.core import Fleet, Timing, repeat
from emt_backend.fleet.runner import create_fleet, run_fleet
from emt_backend.headend.server import open_head_end
from emt_backend.store.database import open_database
from steuerbox_web.server import serve

log = logging.getLogger(__name__)

_TICKS_BETWEEN_ENROLMENT_CHECKS = 5


async def run_backend(config: BackendConfig, timing: Timing | None = None) -> None:
    """Runs until cancelled."""
    with _sole_use_of(config.state_dir), open_database(config.database_url()) as database:
        await _run(create_fleet(config, database, timing or Timing()))


async def _run(fleet: Fleet) -> None:
    config = fleet.config
    box_ids = set(await fleet.database.read(read_credentials))
    async with open_broker(config.broker, config.state_dir, box_ids) as broker, asyncio.TaskGroup() as tasks:
        user, password = broker.backend_login.username, broker.backend_login.password
        subscribed = asyncio.Event()
        tasks.create_task(
            run_fleet(
                fleet,
                lambda: connect_mqtt(broker.address, user, username=user, password=password),
                subscribed,
            )
        )
        # A box says Hello as soon as its channel is open, so we have to be listening by then.
        await subscribed.wait()
        admission = Admission(fleet.database, broker, box_ids)
        async with open_head_end(config.headend, broker, admission.authenticate) as head_end:
            log.info("gateways connect to %s", head_end.address)
            period = _TICKS_BETWEEN_ENROLMENT_CHECKS * fleet.timing.tick
            tasks.create_task(repeat(period, lambda: admission.close_outdated(head_end)))
            tasks.create_task(watch_certificates(fleet, head_end))
            await serve(create_app(fleet), config.web.listen, lambda address: _announce(config, address))


def _announce(config: BackendConfig, address: Address) -> None:
    place = "web.token" if config.web.token else config.state_dir / "web-token"
    log.info("the operator page is at http://%s/; log in with the token in %s", address, place)


@contextlib.contextmanager
def _sole_use_of(state_dir: Path) -> Iterator[None]:
    with (state_dir / "backend.lock").open("w") as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise Failure(f"{state_dir}: another backend is running on this state folder") from None
        yield
