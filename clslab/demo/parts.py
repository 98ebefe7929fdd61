"""Each part of a demo site describes itself twice: as simulated hardware, and to the box."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from clslab.demo.ports import Ports

Table = dict[str, Any]
"""A table of a TOML file."""


@dataclass
class Installation:
    hardware: Table = field(default_factory=dict)
    """The site's table in the configuration of `clslab hardware`."""
    box: Table = field(default_factory=dict)
    """Sections of the box's configuration."""
    enrolment: Table = field(default_factory=dict)
    """What the backend is told about the site."""


class Part(Protocol):
    def install(self, site: Installation, ports: Ports) -> None: ...
