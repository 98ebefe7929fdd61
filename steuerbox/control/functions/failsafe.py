"""What each device is to fall back to when a command sets a failsafe, and whether it has stored that."""

from collections.abc import Mapping

from clscore.messages.commands import Target
from steuerbox.site.eebus import EebusInverterSettings
from steuerbox.site.site import Site


def failsafe_shares_w(site: Site, ordered_w: Mapping[Target, float], target: Target) -> dict[str, float]:
    """For the devices that store a failsafe in watts: each gets the share of its rating."""
    if target not in ordered_w:
        return {}
    if target is Target.CONSUMPTION:
        rated_w, full_w = {name: it.rated_w for name, it in site.limited_loads.items()}, site.grid.full_w
    else:
        inverters = site.inverters.items()
        rated_w = {name: it.peak_w for name, it in inverters if isinstance(it, EebusInverterSettings)}
        full_w = sum(it.peak_w for _, it in inverters)
    return {name: ordered_w[target] * (own_w / max(own_w, full_w)) for name, own_w in rated_w.items()}
