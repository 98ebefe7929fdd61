"""The doctor for a caller outside the service."""

from steuerbox.runtime.doctor.report import Report
from steuerbox.runtime.doctor.socket import ask_service
from steuerbox.runtime.doctor.stopped import examine_stopped
from steuerbox.site.config import BoxConfig


async def examine(config: BoxConfig) -> Report:
    """A second login would end the service's, so a running service is asked instead."""
    return await ask_service(config.state_dir) or await examine_stopped(config)
