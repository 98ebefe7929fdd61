"""Lists a package's modules, so that no fuzz target or message is forgotten."""

import importlib
import pkgutil
from types import ModuleType


def modules_of(package: str) -> list[ModuleType]:
    """In alphabetical order, without those whose name begins with an underscore."""
    found = pkgutil.iter_modules(importlib.import_module(package).__path__)
    return [
        importlib.import_module(f"{package}.{each.name}") for each in found if not each.name.startswith("_")
    ]
