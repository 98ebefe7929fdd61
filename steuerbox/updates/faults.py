"""Which faults a release on trial is blamed for: those that the box did not have before the switch.

Faults are compared by name. Release 0.1.0 named a failing step of the cycle after its Python function, and
what it stored cannot be changed. So each such name excuses one fault under a name that 0.1.0 did not have.
"""

from collections.abc import Collection, Mapping

# The names that 0.1.0 chose on purpose, which every release keeps. A final space or dot marks a prefix.
_LASTING = (
    "certificates",
    "charger ",
    "clock",
    "drivers",
    "eebus.",
    "eedi",
    "gateway meter",
    "home_assistant",
    "iec61850.",
    "link",
    "metrology",
    "price file",
    "prices",
    "storage",
    "storing",
    "updates",
)


def new_faults(faults: Mapping[str, str], known: Collection[str]) -> list[str]:
    """The texts of `faults`, without those that `known` names."""
    new = {name: text for name, text in faults.items() if name not in known}
    renamed = [name for name in new if not _is_lasting(name)]
    if len(renamed) > sum(_is_python_name(name) and name not in faults for name in known):
        return list(new.values())
    return [text for name, text in new.items() if name not in renamed]


def _is_lasting(name: str) -> bool:
    return any(name.startswith(each) if each[-1] in " ." else name == each for each in _LASTING)


def _is_python_name(name: str) -> bool:
    """Such as attach.<locals>.record_evidence or Records.signing."""
    return name.startswith("attach.<locals>.") or (name[:1].isupper() and "." in name)
