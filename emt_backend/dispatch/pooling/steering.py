"""Keeps an accepted dispatch on course: meters it, makes up for boxes that fail, and lets a surplus go.

No share is given up for lost. A silent box counts as nothing, and counts again when it returns.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from emt_backend.dispatch.pooling.acceptance import SLACK, shares_of
from emt_backend.dispatch.pooling.offers import cheapest_first, cover
from emt_backend.dispatch.pooling.terms import SLOT_S, Dispatch, Metered, Seen, Share

PATIENCE = timedelta(minutes=2)
"""For a box to answer a schedule, or to come back."""
_SETTLING = timedelta(minutes=1)
"""For cars to follow, and their power to be reported."""
_DEAD_BAND = 0.015
_MOST_CATCHING_UP = 0.25
_LAST_CALL_S = 120
_SAME_PLAN_W = 500
_FOLLOWING = 0.5


def observed(dispatch: Dispatch, sites: Mapping[str, Seen], now: datetime) -> Dispatch:
    """Books what was measured, and works out what the shares will give. `sites` has their online boxes."""
    shares, failing = {}, []
    expected_w = [0.0] * dispatch.request.slots
    for box_id, share in dispatch.course.shares.items():
        seen = sites.get(box_id)
        if seen and seen.is_current:
            share = replace(share, sure_at=now)
        given_w = _given_w(dispatch, box_id, share, seen, now)
        if _falls_short(dispatch, share, given_w, now):
            if seen and seen.is_current and (share.before_w or share.after_w):
                # Its customer's wish may leave no room for the stagger, and the window matters more.
                share, given_w = replace(share, before_w=(), after_w=(), sent_at=now), share.moved_w
            else:
                failing.append(box_id)
        shares[box_id] = share
        expected_w = [total_w + watts for total_w, watts in zip(expected_w, given_w, strict=True)]
    course = replace(
        dispatch.course,
        shares=shares,
        metered=_metered(dispatch, sites, now),
        expected_w=tuple(expected_w),
        failing=tuple(failing),
        at=now,
    )
    return replace(dispatch, course=course)


def is_short(dispatch: Dispatch) -> bool:
    """Only then does `corrected` look at the other boxes."""
    return max(_missing_w(dispatch)) > 0


def corrected(dispatch: Dispatch, sites: Mapping[str, Seen], free: Mapping[str, Seen]) -> Dispatch:
    """Takes the result of `observed`. `free` are the group's boxes that hold no market schedule."""
    request, course, now = dispatch.request, dispatch.course, dispatch.course.at
    missing_w, shares = _missing_w(dispatch), dict(course.shares)
    left_w = list(missing_w)
    if max(missing_w) > 0:
        first = max(0, request.slot_at(now))
        resting = {box_id: seen for box_id, seen in sites.items() if not any(shares[box_id].moved_w[first:])}
        others = {box_id: seen for box_id, seen in free.items() if box_id not in shares}
        spare = {
            key: seen for key, seen in (others | resting).items() if _is_on_baseline(dispatch, key, seen)
        }
        book = cheapest_first(request, spare, now)
        taken, left_w = cover(request, book, missing_w, SLACK * dispatch.accepted_w)
        for box_id, share in shares_of(request, taken, spare, now, len(shares)).items():
            past_w = shares.get(box_id, share).moved_w[:first]
            shares[box_id] = replace(share, moved_w=past_w + share.moved_w[first:])
    for box_id, share in sorted(course.shares.items(), key=lambda each: -each[1].eur_per_mwh):
        if box_id in sites and box_id not in course.failing and shares[box_id] is share and min(left_w) < 0:
            kept_w = tuple(
                0 if moved_w <= -watts and missing < 0 else moved_w
                for moved_w, watts, missing in zip(share.moved_w, left_w, missing_w, strict=True)
            )
            if kept_w != share.moved_w:
                left_w = [w + was - kept for w, was, kept in zip(left_w, share.moved_w, kept_w, strict=True)]
                shares[box_id] = replace(share, moved_w=kept_w, sent_at=now, sure_at=now)
    expected_w = (w + was - left for w, was, left in zip(course.expected_w, missing_w, left_w, strict=True))
    return replace(dispatch, course=replace(course, shares=shares, expected_w=tuple(expected_w)))


def changed_boxes(before: Dispatch, after: Dispatch) -> list[str]:
    """Those that need a new schedule."""
    old = before.course.shares
    return [
        box_id
        for box_id, share in after.course.shares.items()
        if box_id not in old or old[box_id].sent_at != share.sent_at
    ]


def _given_w(
    dispatch: Dispatch, box_id: str, share: Share, seen: Seen | None, now: datetime
) -> Sequence[float]:
    """By the box's own plan, and in the running slot by its measured power."""
    request, baseline_w = dispatch.request, dispatch.baseline_w(box_id)
    is_sure = seen is not None and seen.is_current
    if not is_sure and now - share.sure_at < PATIENCE:
        return share.moved_w
    given_w = [
        request.sign * (seen.planned_w(request.slot_start(slot)) - base_w) if seen and is_sure else 0.0
        for slot, base_w in enumerate(baseline_w)
    ]
    if 0 <= (slot := request.slot_at(now)) < request.slots and seen:
        has_settled = now - max(share.sent_at, request.slot_start(slot)) >= _SETTLING
        if has_settled or box_id in dispatch.course.failing:
            measured_w = 0.0 if seen.power_w is None else request.sign * (seen.power_w - baseline_w[slot])
            # An early reading may still be that of the last slot, so it cannot clear a box that fails.
            given_w[slot] = measured_w if has_settled else min(measured_w, given_w[slot])
            if share.moved_w[slot] and (part := max(0.0, given_w[slot]) / share.moved_w[slot]) < _FOLLOWING:
                # Its plan promised this slot too, so the later ones are no more to be trusted.
                given_w[slot + 1 :] = (min(watts, watts * part) for watts in given_w[slot + 1 :])
        elif seen.report.at > request.slot_start(slot) and is_sure:
            # A plan made within a quarter-hour counts its cars only for the rest of it.
            given_w[slot] = share.moved_w[slot]
    return given_w


def _falls_short(dispatch: Dispatch, share: Share, given_w: Sequence[float], now: datetime) -> bool:
    first = max(0, dispatch.request.slot_at(now))
    short_w = sum(share.moved_w[first:]) - sum(given_w[first:])
    return short_w > max(_SAME_PLAN_W, 0.1 * sum(share.moved_w[first:]))


def _metered(dispatch: Dispatch, sites: Mapping[str, Seen], now: datetime) -> tuple[Metered, ...]:
    """A reading stands for the time since the last look. A box without one adds nothing."""
    request, metered = dispatch.request, list(dispatch.course.metered)
    slot = request.slot_at(now - timedelta.resolution)
    since = max(dispatch.course.at, now - PATIENCE, request.slot_start(slot))
    if 0 <= slot < request.slots and (seconds := (now - since).total_seconds()) > 0:
        baseline_w = moved_w = 0.0
        for box_id in dispatch.course.shares:
            baseline_w += (base_w := dispatch.baseline_w(box_id)[slot])
            if (seen := sites.get(box_id)) and seen.power_w is not None:
                moved_w += request.sign * (seen.power_w - base_w)
        was = metered[slot]
        metered[slot] = Metered(
            was.seconds + seconds, was.moved_ws + moved_w * seconds, was.baseline_ws + baseline_w * seconds
        )
    return tuple(metered)


def _missing_w(dispatch: Dispatch) -> list[float]:
    """Negative is a surplus. The running slot aims at its mean, so it makes up for its past."""
    request, course, accepted_w = dispatch.request, dispatch.course, dispatch.accepted_w
    missing_w = []
    for slot, expected_w in enumerate(course.expected_w):
        left_s = (request.slot_start(slot + 1) - course.at).total_seconds()
        wanted_w, so_far_w = accepted_w, course.metered[slot].moved_w
        if so_far_w is not None and _LAST_CALL_S <= left_s < SLOT_S:
            behind_w, most_w = (accepted_w - so_far_w) * (SLOT_S / left_s - 1), _MOST_CATCHING_UP * accepted_w
            wanted_w += max(-most_w, min(most_w, behind_w))
        matters = abs(wanted_w - expected_w) * min(1, left_s / SLOT_S) > _DEAD_BAND * accepted_w
        missing_w.append(wanted_w - expected_w if matters and left_s >= _LAST_CALL_S else 0.0)
    return missing_w


def _is_on_baseline(dispatch: Dispatch, box_id: str, seen: Seen) -> bool:
    """Otherwise a change that would have come anyway would count as delivered, or against it."""
    request, baseline_w = dispatch.request, dispatch.baseline_w(box_id)
    return all(
        abs(seen.planned_w(request.slot_start(slot)) - baseline_w[slot]) <= _SAME_PLAN_W
        for slot in range(max(0, request.slot_at(dispatch.course.at)), request.slots)
    )
