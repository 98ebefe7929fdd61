"""What a meter shows beyond the devices that the box steers, although readings differ in age.

Meter minus devices is wrong for as long as either lags behind a change: it counts a car twice, or not at
all. So the estimate stays as it is until the readings rule it out. It rises at once when the meter shows
more than the devices can account for, and otherwise moves only when a whole window of readings agrees.
"""

from dataclasses import dataclass
from typing import NamedTuple

LAG_S = 35.0
"""How far any reading may be behind."""
_FOLLOWS_WITHIN_S = 15.0
_FOLLOWS_A_FUSE_CUT_S = 4.0
_BUCKET_S = 5.0


class Steered(NamedTuple):
    """The steered devices together, in the meter's unit."""

    allowed: float
    measured: float
    """By their own meters, which may lag."""


class _Bucket(NamedTuple):
    opened_s: float
    low: float
    high: float


@dataclass(frozen=True)
class Background:
    value: float
    unshown: float
    """What the devices were told to give up, and the meter does not show yet. Nobody else may have it."""
    cut_at_s: float
    meter: float
    allowed: float
    window: tuple[_Bucket, ...]
    began_s: float
    steady: float
    """It moves, either way, only when a whole window agrees. So no loop that is closed over it can swing."""

    def is_settled(self, now_s: float) -> bool:
        """The first value rests on one difference, which lag can put far off. It lasts for a window."""
        return now_s - self.began_s >= LAG_S + 2 * _BUCKET_S


def estimate(
    last: Background | None,
    meter: float,
    steered: Steered,
    now_s: float,
    read_at_s: float | None,
    is_urgent: bool = False,
) -> Background:
    """`read_at_s` is when the meter was read, if that is known. `is_urgent`: it is above the fuse."""
    difference = meter - steered.measured
    if last is None:
        return Background(
            difference, 0.0, now_s, meter, steered.allowed, _noted((), difference, now_s), now_s, difference
        )
    cut = last.allowed - steered.allowed
    is_due = now_s - last.cut_at_s >= LAG_S or (
        read_at_s is not None and read_at_s - last.cut_at_s >= _FOLLOWS_WITHIN_S
    )
    if is_urgent:
        is_due |= (now_s if read_at_s is None else read_at_s) - last.cut_at_s >= _FOLLOWS_A_FUSE_CUT_S
    pending = 0.0 if is_due else last.unshown
    unshown = pending + cut
    unshown = min(unshown, last.meter - last.value - steered.allowed) - max(0.0, last.meter - meter)
    unshown = max(0.0, unshown)
    window = _noted(last.window, difference, now_s)
    low, high = min(bucket.low for bucket in window), max(bucket.high for bucket in window)
    value = max(min(last.value, high), low, meter - steered.allowed - unshown)
    # A trickle of small cuts must not keep a large one pending.
    cut_at_s = now_s if cut > pending / 2 else last.cut_at_s
    return Background(
        value,
        unshown,
        cut_at_s,
        meter,
        steered.allowed,
        window,
        last.began_s,
        max(low, min(last.steady, high)),
    )


def _noted(window: tuple[_Bucket, ...], value: float, now_s: float) -> tuple[_Bucket, ...]:
    if window and now_s - window[-1].opened_s < _BUCKET_S:
        opened_s, low, high = window[-1]
        return (*window[:-1], _Bucket(opened_s, min(low, value), max(high, value)))
    recent = (bucket for bucket in window if now_s - bucket.opened_s < LAG_S + _BUCKET_S)
    return (*recent, _Bucket(now_s, value, value))
