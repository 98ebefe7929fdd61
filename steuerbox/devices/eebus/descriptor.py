"""Loads and inverters that take limits by EEBUS, and the box's own place among them."""

import ipaddress
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Literal, Self

from pydantic import Field, model_validator

from clscore.address import Address
from clscore.config import Settings
from clscore.messages.base import Name
from clscore.messages.eebus import MOST_DEVICES, SHIP_PORT, ShipAddress, Ski
from steuerbox.config.devices import InverterSettings, LimitedLoadSettings
from steuerbox.config.questions import Question
from steuerbox.devices.descriptor import Descriptor, DeviceType, DriverContext
from steuerbox.devices.questions import (
    load_questions,
)
from steuerbox_web.i18n import N_, _

if TYPE_CHECKING:
    from steuerbox.devices.eebus.service import EebusService


SHORTEST_FAILSAFE_S = 2 * 3600
LONGEST_FAILSAFE_S = 24 * 3600


class PeerSettings(Settings):
    ski: Ski | None = None
    """The device's SKI. Without it, pair the device on the installer's page or from the backend."""
    address: ShipAddress | None = None
    """Where the device listens. Without it, the device connects to the box, or is found by mDNS."""


class EebusLoadSettings(LimitedLoadSettings, PeerSettings):
    kind: Literal["heat-pump", "cooling", "charger", "battery", "other"] = "heat-pump"
    """What it counts as for the §14a minimum."""
    failsafe_w: float | None = Field(None, ge=0, le=1e6)
    """What it keeps to when it has lost the box. Without it, its own §14a minimum."""
    failsafe_s: int = Field(SHORTEST_FAILSAFE_S, ge=SHORTEST_FAILSAFE_S, le=LONGEST_FAILSAFE_S)
    """How long it keeps to that."""


class EebusInverterSettings(InverterSettings, PeerSettings):
    stores_limits: ClassVar[bool] = True

    failsafe_w: float | None = Field(None, ge=0, le=1e7)
    """The most that it produces when it has lost the box. Without it, `peak_w`."""
    failsafe_s: int = Field(SHORTEST_FAILSAFE_S, ge=SHORTEST_FAILSAFE_S, le=LONGEST_FAILSAFE_S)
    """How long it keeps to that."""
    positive_limits: bool = False
    """For a device that refuses production limits with the minus sign that they ought to have."""


class EebusSettings(Settings):
    listen: ShipAddress = Address("127.0.0.1", SHIP_PORT)
    """The box's own address in the devices' network."""
    mdns: bool = False
    """Announces the box and finds devices, in the network of `listen`. Needs the extra `mdns`."""
    loads: dict[Name, EebusLoadSettings] = Field({}, max_length=MOST_DEVICES)
    """Heat pumps, energy managers and others that take a limit on their consumption (LPC)."""
    inverters: dict[Name, EebusInverterSettings] = Field({}, max_length=MOST_DEVICES)
    """Those that take a limit on their production (LPP). A device that does both stands in both."""

    @model_validator(mode="after")
    def _mdns_has_an_interface(self) -> Self:
        if self.mdns and not _is_one_address(self.listen.host):
            raise ValueError("mdns: needs listen to be one IP address of the box, such as 192.168.1.2")
        return self

    @model_validator(mode="after")
    def _devices_are_distinct(self) -> Self:
        for name in self.loads.keys() & self.inverters.keys():
            raise ValueError(f"inverters.{name}: is also the name of a load; give each its own")
        for section, peers in (("loads", self.loads), ("inverters", self.inverters)):
            named: dict[str, str] = {}
            for name, peer in peers.items():
                if peer.ski and (first := named.setdefault(peer.ski, name)) != name:
                    raise ValueError(f"{section}.{name}.ski: is also that of {first}; give each its own")
        return self


def _is_one_address(host: str) -> bool:
    try:
        return not ipaddress.ip_address(host).is_unspecified
    except ValueError:
        return False


def eebus_service(context: DriverContext) -> "EebusService":
    from steuerbox.devices.eebus.identity import kept_identity
    from steuerbox.devices.eebus.service import EebusService

    config = context.config
    return context.shared(
        "eebus", lambda: EebusService(config.eebus, kept_identity(config.state_dir), context.on_change)
    )


def _questions(maps_dir: Path) -> list[Question]:
    return [
        *load_questions(("heat-pump", "cooling", "charger", "battery", "other")),
        Question("ski", "SKI", hint=_("Leave it empty to pair it later, on the page EEBUS."), required=False),
        Question(
            "address",
            _("Address"),
            "address",
            hint=_("Leave it empty if the device connects by itself."),
            required=False,
        ),
    ]


_LOAD = DeviceType(
    "eebus",
    N_("Heat pump or other load: EEBUS"),
    "load",
    EebusLoadSettings,
    _questions,
    lambda name, settings, context: eebus_service(context).loads[name],
    usual_name="heat-pump",
    listener=("eebus", SHIP_PORT),
)
_INVERTER = DeviceType(
    "eebus-inverter",
    "EEBUS",
    "inverter",
    EebusInverterSettings,
    None,
    lambda name, settings, context: eebus_service(context).inverters[name],
)
EEBUS = Descriptor((_LOAD, _INVERTER))
