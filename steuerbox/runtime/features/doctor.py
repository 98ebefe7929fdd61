"""Lets `steuerbox doctor` ask the running box."""

import logging

from steuerbox.doctor.running import examine_running
from steuerbox.doctor.socket import serve_reports
from steuerbox.runtime.box import Box

log = logging.getLogger(__name__)


def attach(box: Box) -> None:
    async def serve() -> None:
        try:
            await serve_reports(box.config.state_dir, lambda: examine_running(box))
        except OSError as error:
            log.warning("stop this service before you run `steuerbox doctor`, which cannot ask it: %s", error)

    box.jobs.append(serve)
