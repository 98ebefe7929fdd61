"""Opens the monitoring listener of this process's role, if the configuration has one."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator

from emt_backend.core.config import BackendConfig
from emt_backend.monitoring.probes import Parts

log = logging.getLogger(__name__)

_KEYS = {"headend": "headend_listen", "broker": "broker_listen"}


@contextlib.asynccontextmanager
async def monitoring(config: BackendConfig, parts: Parts) -> AsyncIterator[None]:
    if config.monitoring is None:
        yield
        return
    # Imported here, to spare the memory where nobody asks.
    from emt_backend.monitoring.routes import create_monitoring_app
    from steuerbox_web.server import serve

    key = _KEYS.get(parts.role, "listen")
    serving = serve(
        create_monitoring_app(parts, config.monitoring.token),
        getattr(config.monitoring, key),
        lambda address: log.info("health and metrics are at http://%s/", address),
        setting=f"monitoring.{key}",
    )
    async with asyncio.TaskGroup() as tasks:
        task = tasks.create_task(serving)
        yield
        task.cancel()
