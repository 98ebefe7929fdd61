"""Where a charge is listed that was recorded while the clock had fallen back, as after a restart in 1970."""

from collections.abc import Sequence
from datetime import datetime

from clscore.times import BERLIN

FIRST_CREDIBLE = datetime(2026, 1, 1, tzinfo=BERLIN)
"""No box ran earlier. A record with an earlier time is called undated."""


def listed_within(
    span: tuple[datetime, datetime], charges: Sequence[tuple[int, datetime]], logbook: Sequence[datetime]
) -> list[int]:
    """Of one journal's undated charges, given by number and time in its order, those that count in the span.

    Each goes with the last dated charge before it, which keeps the pages of a month without a gap.
    """
    listed_at = _before_the_fall(logbook) or next((at for _, at in charges if at >= FIRST_CREDIBLE), None)
    found = []
    for number, at in charges:
        if at >= FIRST_CREDIBLE:
            listed_at = at
        elif span[0] <= (listed_at or at) < span[1]:
            found.append(number)
    return found


def _before_the_fall(logbook: Sequence[datetime]) -> datetime | None:
    """The last dated entry before an undated one, so that later entries move no charge."""
    last = None
    for at in logbook:
        if at >= FIRST_CREDIBLE:
            last = at
        elif last:
            return last
    return next((at for at in logbook if at >= FIRST_CREDIBLE), None)
