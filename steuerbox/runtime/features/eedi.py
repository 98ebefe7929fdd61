"""Takes orders from a backend that speaks CLS.EEDI."""

from steuerbox.integrations.local_commands import withdraw_commands
from steuerbox.runtime.box import Box

_SOURCE = "CLS.EEDI"


def attach(box: Box) -> object:
    if box.config.eedi is None:
        withdraw_commands(box, _SOURCE)
        return None
    from steuerbox.integrations.cls_eedi.adapter import Eedi

    return Eedi(box, box.config.eedi, _SOURCE)
