"""Shares a feeder's limit among its sites: each gets its §14a minimum, and the rest goes by need."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

_STEP_W = 100
_HEADROOM_W = 500
# One more car at 16 A. A site that is held back cannot show how much it would take.
_GROWTH_W = 11_100
_WORTH_A_COMMAND_W = 1000


@dataclass(frozen=True)
class FeederSite:
    minimum_w: float
    drawn_w: float | None = None
    """By its controllable devices. None while it is offline."""
    is_held_back: bool = False
    share_w: float | None = None
    """What it was last sent."""
    held_w: float | None = None
    """The most that it may still be keeping to: a lower share counts only once it is confirmed."""

    @property
    def floor_w(self) -> float:
        """A site that does not answer cannot give anything back."""
        return max(self.minimum_w, self.held_w or 0.0) if self.drawn_w is None else self.minimum_w

    @property
    def need_w(self) -> float:
        if self.drawn_w is None:
            return self.floor_w
        is_at_limit = self.share_w is not None and self.drawn_w > self.share_w - _HEADROOM_W / 2
        more_w = _GROWTH_W if self.is_held_back or is_at_limit else _HEADROOM_W
        return max(self.floor_w, self.drawn_w + more_w)


def fair_shares(limit_w: float, sites: Mapping[str, FeederSite]) -> dict[str, float]:
    """Equal amounts above the minimums until a need is met. What nobody needs is spread over those online."""
    shares_w = {name: site.floor_w for name, site in sites.items()}
    left_w = max(0.0, limit_w - sum(shares_w.values()))
    online = [name for name, site in sites.items() if site.drawn_w is not None]
    online.sort(key=lambda name: sites[name].need_w - shares_w[name])
    extra_w = {}
    for place, name in enumerate(online):
        extra_w[name] = min(sites[name].need_w - shares_w[name], left_w / (len(online) - place))
        left_w -= extra_w[name]
    for name in online:
        shares_w[name] += math.floor((extra_w[name] + left_w / len(online)) / _STEP_W) * _STEP_W
    return shares_w


def next_shares(limit_w: float, sites: Mapping[str, FeederSite]) -> dict[str, float]:
    """The shares to send now. A site gets more only once the others have confirmed that they take less."""
    fair_w = fair_shares(limit_w, sites)
    sent_w = {name: site.share_w for name, site in sites.items() if site.share_w is not None}
    is_sound = (
        len(sent_w) == len(sites)
        and sum(sent_w.values()) <= max(limit_w, sum(fair_w.values()))
        and all(sent_w[name] >= site.minimum_w for name, site in sites.items())
    )
    if is_sound and all(
        min(fair_w[name], site.need_w) < sent_w[name] + _WORTH_A_COMMAND_W for name, site in sites.items()
    ):
        return {}
    shares_w = {
        name: max(site.minimum_w, min(fair_w[name], sent_w.get(name, fair_w[name])))
        for name, site in sites.items()
    }
    counted_w = {name: max(shares_w[name], site.held_w or 0.0) for name, site in sites.items()}
    free_w = limit_w - sum(counted_w.values())
    # A newcomer is limited at once, but beyond its minimum it too waits for room.
    for name in sorted(sites.keys() - sent_w.keys()):
        spare_w = shares_w[name] - max(sites[name].minimum_w, sites[name].held_w or 0.0)
        back_w = max(0.0, min(-free_w, spare_w))
        shares_w[name], counted_w[name], free_w = (
            shares_w[name] - back_w,
            counted_w[name] - back_w,
            free_w + back_w,
        )
    for name in sorted(sent_w, key=lambda name: sent_w[name] - sites[name].need_w):
        if sites[name].drawn_w is not None:
            room_w = counted_w[name] + max(0.0, free_w) // _STEP_W * _STEP_W
            shares_w[name] = max(shares_w[name], min(fair_w[name], room_w))
            free_w -= max(0.0, shares_w[name] - counted_w[name])
    return {name: watts for name, watts in shares_w.items() if watts != sent_w.get(name)}
