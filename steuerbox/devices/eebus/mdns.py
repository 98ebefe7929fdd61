"""Announces the box and finds devices by mDNS. What is found is an address to try, and no more."""

import asyncio
import ipaddress
from collections.abc import Callable

from zeroconf import ServiceStateChange, Zeroconf
from zeroconf.asyncio import AsyncServiceBrowser, AsyncServiceInfo, AsyncZeroconf

from clscore.address import Address
from clscore.channel.streams import cancel_all
from clscore.messages.eebus import Candidate, parse_ski
from steuerbox.devices.eebus import guard
from steuerbox.devices.eebus.socket import PATH

SERVICE = "_ship._tcp.local."
_RESOLVE_MS = 3000
_MOST_RESOLVING = 32
_GRID_CONNECTION_HUB = "1"


async def run_mdns(listen: Address, ship_id: str, ski: str, on_found: Callable[[Candidate], None]) -> None:
    """Uses only the interface that has the address `listen`. Raises OSError."""
    resolving: dict[str, asyncio.Task[None]] = {}

    async def resolve(zeroconf: Zeroconf, name: str) -> None:
        info = AsyncServiceInfo(SERVICE, name)
        if (
            await info.async_request(zeroconf, _RESOLVE_MS)
            and (found := _candidate(info))
            and found.ski != ski
        ):
            on_found(found)

    def on_change(zeroconf: Zeroconf, service_type: str, name: str, state_change: ServiceStateChange) -> None:
        is_new = state_change is not ServiceStateChange.Removed and name not in resolving
        if is_new and len(resolving) < _MOST_RESOLVING:
            resolving[name] = asyncio.create_task(resolve(zeroconf, name))
            resolving[name].add_done_callback(lambda task: task.cancelled() or task.exception())
            resolving[name].add_done_callback(lambda _: resolving.pop(name))

    async with (
        AsyncZeroconf(interfaces=[listen.host]) as network,
        AsyncServiceBrowser(network.zeroconf, SERVICE, handlers=[on_change]),
    ):
        try:
            # The name holds part of the key, so no other device has it.
            await network.async_register_service(_own(listen, ship_id, ski), cooperating_responders=True)
            await asyncio.get_running_loop().create_future()
        finally:
            await cancel_all(*resolving.values())


def _own(listen: Address, ship_id: str, ski: str) -> AsyncServiceInfo:
    text = {"txtvers": "1", "id": ship_id, "path": PATH, "ski": ski, "register": "false"}
    text |= {
        "brand": guard.BRAND,
        "model": guard.BRAND,
        "type": guard.DEVICE_TYPE,
        "cat": _GRID_CONNECTION_HUB,
    }
    return AsyncServiceInfo(
        SERVICE,
        f"{ship_id}.{SERVICE}",
        port=listen.port,
        properties=text,
        server=f"{ship_id}.local.",
        parsed_addresses=[listen.host],
    )


def _candidate(info: AsyncServiceInfo) -> Candidate | None:
    text, hosts = info.decoded_properties, info.parsed_scoped_addresses()
    try:
        ski = parse_ski(text.get("ski") or "")
    except ValueError:
        return None
    if not hosts or not info.port:
        return None
    host = min(hosts, key=lambda each: ipaddress.ip_address(each).version)
    label = " ".join(text.get(key) or "" for key in ("brand", "model")).strip()
    label = "".join(filter(str.isprintable, label))[:80]
    return Candidate(ski=ski, host=host, address=Address(host, info.port), label=label)
