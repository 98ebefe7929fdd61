"""What a driver's folder tells the rest of the box, and what it gets in return.

Configuration, wizard, probe and doctor know no protocol by name. They ask `catalogue.DESCRIPTORS`. Every
start of the box imports all descriptors, so a descriptor imports its protocol's library only inside the
functions that need it.
"""

from collections.abc import Awaitable, Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Literal, NamedTuple, TypeVar, get_args

from clscore.config import Settings
from steuerbox.config.devices import ChargerSettings
from steuerbox.config.modbus import ModbusSettings
from steuerbox.config.questions import Question
from steuerbox.devices.drivers import Runs
from steuerbox.devices.findings import ProbeResult
from steuerbox.model.readings import SignedRecord

if TYPE_CHECKING:
    from steuerbox.config.box import BoxConfig
    from steuerbox.store.database import Database

Role = Literal["charger", "meter", "inverter", "battery", "load", "board", "output", "input"]
SettingsT = TypeVar("SettingsT", bound=Settings)
RunsT = TypeVar("RunsT", bound=Runs)

_SECTIONS: dict[Role, tuple[str, ...]] = {
    "charger": ("chargers",),
    "meter": ("meter",),
    "inverter": ("inverters",),
    "battery": ("batteries",),
    "load": ("eebus", "loads"),
    "board": ("relays", "boards"),
    "output": ("relays", "outputs"),
    "input": ("relays", "inputs"),
}


@dataclass(frozen=True, kw_only=True)
class DriverContext:
    config: "BoxConfig"
    database: "Database"
    on_change: Callable[[], None]
    """Asks for a cycle at once. Not for every flicker of a meter."""
    admits_card: Callable[[str], bool]
    on_signed: Callable[[str, SignedRecord], None]
    """Takes the wallbox's name and a record that it has signed. Raises StoreError."""
    services: dict[str, Runs] = field(default_factory=dict, init=False)

    def shared(self, name: str, make: Callable[[], RunsT]) -> RunsT:
        """A socket, bus or server that several devices use. It is made once, and runs as a job."""
        if name not in self.services:
            self.services[name] = make()
        return self.services[name]  # type: ignore[return-value]


@dataclass(frozen=True)
class DeviceType(Generic[SettingsT]):
    """One kind of table in the configuration."""

    name: str
    """In the wizard's addresses."""
    title: str
    """Marked with `N_`."""
    role: Role
    settings: type[SettingsT]
    questions: Callable[[Path], list[Question]] | None
    """Gets `maps_dir`. Each key is one of the table, but for `place`. None: the wizard does not offer it."""
    make: Callable[[str, SettingsT, DriverContext], Any] | None = None
    """Gives the driver that `drivers.py` describes for the role. None for a part of the relays' driver."""
    usual_name: str = ""
    """Empty for the meter, of which there is one."""
    is_probed: bool = False
    """A probe can find it at its address, without a running box."""
    listener: tuple[str, int] | None = None
    """The section and port of the box's own socket for this type."""

    @property
    def section(self) -> tuple[str, ...]:
        return _SECTIONS[self.role]

    @property
    def fixed(self) -> dict[str, str]:
        """The keys that tell it from other types in its section."""
        fields = self.settings.model_fields
        return {key: get_args(fields[key].annotation)[0] for key in ("driver", "role") if key in fields}


class Place(NamedTuple):
    """Where to probe."""

    text: str
    """HOST, HOST:PORT or a serial port's path, as it was given."""
    line: ModbusSettings
    maps_dir: Path | None


@dataclass(frozen=True)
class Descriptor:
    types: tuple[DeviceType[Any], ...]
    probe: Callable[[Place], Awaitable[ProbeResult]] | None = None
    """It only reads."""
    probes_last: bool = False
    """It needs the line for itself, so it is tried only if that opens and no other probe finds anything."""
    check_chargers: Callable[[Mapping[str, ChargerSettings]], None] | None = None
    """Gets all wallboxes, and raises ValueError where two of its own collide."""
