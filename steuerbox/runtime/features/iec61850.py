"""Takes schedules by IEC 61850."""

from importlib.util import find_spec

from clscore.errors import InputError
from steuerbox.integrations.local_commands import withdraw_commands
from steuerbox.runtime.box import Box

_SOURCE = "IEC 61850"


def attach(box: Box) -> object:
    if box.config.iec61850 is None:
        withdraw_commands(box, _SOURCE)
        return None
    if find_spec("open61850") is None:
        raise InputError("iec61850: needs an extra: pip install 'steuerbox[iec61850]'")
    from steuerbox.integrations.iec61850.service import Iec61850

    return Iec61850(box, box.config.iec61850, _SOURCE)
