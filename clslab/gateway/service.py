"""Runs the configured gateways and their control port in the current event loop."""

import contextlib
import logging
from collections.abc import AsyncIterator
from dataclasses import dataclass

from clscore.address import Address
from clslab.gateway.config import LabConfig
from clslab.gateway.control import serve_control
from clslab.gateway.gwa import Administrators
from clslab.gateway.proxy import Gateway
from clslab.pki import LabPki

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class RunningGateways:
    gateways: dict[str, Gateway]
    control: Address | None
    administrators: Administrators
    gwa: Address | None


@contextlib.asynccontextmanager
async def run_gateways(config: LabConfig) -> AsyncIterator[RunningGateways]:
    pki = _complete_pki(config)
    gateways = {settings.id: Gateway(settings, pki) for settings in config.gateways}
    administrators = Administrators(gateways, config.gwa)
    async with contextlib.AsyncExitStack() as stack:
        for gateway in gateways.values():
            await stack.enter_async_context(gateway.serving())
        control = None
        if config.control is not None:
            control = await stack.enter_async_context(serve_control(config.control, gateways))
            log.info("control port on %s", control)
        gwa = None
        if config.gwa is not None:
            from clslab.gateway.gwa_api import serve_administrators

            gwa = await stack.enter_async_context(serve_administrators(config.gwa, administrators))
            log.info("administrators on http://%s/: %s", gwa, ", ".join(config.gwa.names))
        yield RunningGateways(gateways, control, administrators, gwa)


def _complete_pki(config: LabConfig) -> LabPki:
    """Also makes what the other ends need: the EMT's pair, and each box's that a profile expects there."""
    pki = LabPki(config.pki, config.curve)
    pki.emt()
    for gateway in config.gateways:
        for profile in gateway.profiles:
            path = profile.cls_cert
            if path.parent == config.pki and path.name.endswith(".han.crt") and not path.exists():
                pki.han(path.name.removesuffix(".han.crt"))
    return pki
