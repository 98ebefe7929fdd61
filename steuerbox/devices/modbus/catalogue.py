"""Finds register maps: the user's own first, then those that come with the box."""

import difflib
from pathlib import Path
from typing import Literal, TypeVar

from pydantic import ConfigDict

from clscore.config import Settings, load_config
from clscore.errors import InputError
from steuerbox.devices.modbus.schema import ChargerMap, MeterMap

BUILT_IN = Path(__file__).with_name("maps")

MapT = TypeVar("MapT", ChargerMap, MeterMap)


class _Kind(Settings):
    model_config = ConfigDict(extra="ignore")

    kind: Literal["charger", "meter"]


def map_files(maps_dir: Path | None) -> dict[str, Path]:
    """By model. Editors' hidden copies are left out."""
    own = sorted(maps_dir.glob("[!.]*.[tT][oO][mM][lL]")) if maps_dir else []
    return {path.stem: path for path in (*sorted(BUILT_IN.glob("*.toml")), *own)}


def read_map(path: Path) -> ChargerMap | MeterMap:
    if load_config(path, _Kind).kind == "charger":
        return load_config(path, ChargerMap)
    return load_config(path, MeterMap)


def find_map(model: str, kind: type[MapT], maps_dir: Path | None, section: str) -> MapT:
    files = map_files(maps_dir)
    if model not in files:
        close = difflib.get_close_matches(model.lower(), files, n=1)
        hint = f"did you mean {close[0]}?" if close else f"there are {', '.join(files)}."
        own = f" A map of your own belongs in {maps_dir / model}.toml" if maps_dir else ""
        raise InputError(f"{section}.model: there is no register map {model}; {hint}{own}")
    found = read_map(files[model])
    if not isinstance(found, kind):
        raise InputError(f"{section}.model: {model} is the map of a {found.kind}")
    return found
