"""The control cycle feeds systemd's watchdog, so a box that no longer controls is started again."""

from steuerbox.runtime.box import Box
from steuerbox.runtime.watchdog import Watchdog


def attach(box: Box) -> Watchdog:
    watchdog = Watchdog()
    box.after_cycle.append(lambda snapshot, decision: watchdog.feed())
    return watchdog
