"""Takes orders from a backend that speaks CLS.EEDI."""

from steuerbox.runtime.box import Box
from steuerbox.runtime.local_commands import withdraw_commands

_SOURCE = "CLS.EEDI"


def attach(box: Box) -> object:
    if box.config.eedi is None:
        withdraw_commands(box, _SOURCE)
        return None
    from steuerbox.runtime.eedi.adapter import Eedi

    return Eedi(box, box.config.eedi, _SOURCE)
