"""What the user chose for a demo."""

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

MOST_BOXES = 50


class Mode(StrEnum):
    HKS3 = "hks3"
    HKS4 = "hks4"
    HKS5 = "hks5"
    SNI = "sni"


class SiteName(StrEnum):
    WALLBOX = "wallbox"
    HOME = "home"
    HOME_SG_READY = "home-sg-ready"


@dataclass(frozen=True)
class DemoOptions:
    state_dir: Path
    any_port: bool
    prices: Path | None
    mode: Mode
    boxes: int
    site: SiteName
