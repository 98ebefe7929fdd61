"""The [iec61850] section: an MMS server with schedules."""

import ipaddress
from typing import Annotated

from pydantic import AfterValidator

from clscore.address import Address
from clscore.channel.settings import ChannelSettings, is_ip_address
from clscore.config import Settings
from clscore.messages.commands import Target


def _on_loopback(address: Address) -> Address:
    if not (is_ip_address(address.host) and ipaddress.ip_address(address.host).is_loopback):
        raise ValueError("must be on loopback, such as 127.0.0.1:10102, since MMS has no login")
    return address


class Iec61850Settings(Settings):
    channel: ChannelSettings | None = None
    """The way by which the backend reaches the server. Without it, use `steuerbox tunnel --connect`."""
    listen: Annotated[Address, AfterValidator(_on_loopback)] = Address("127.0.0.1", 10102)
    """Where the server listens on the box itself."""
    writable: tuple[Target, ...] = ()
    """What clients may schedule: any of consumption, feed-in, S1, S2, W3 and W4. All else is read-only."""
