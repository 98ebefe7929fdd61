"""What a market party asks for, and what is kept of it. Slots count quarter-hours from its start."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from clscore.messages.base import Name
from clscore.messages.flexibility import Flexibility, QuarterStart, Targets, slot_of
from clscore.times import QUARTER_HOUR

LONGEST = timedelta(hours=4)
MOST_POWER_W = 10**9
SLOT_S = QUARTER_HOUR.total_seconds()


class DispatchRequest(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    group: Name
    """The group `all` always exists."""
    direction: Literal["down", "up"]
    """`down` is to draw less than planned, `up` more."""
    power_w: Annotated[float, Field(ge=100, le=MOST_POWER_W, strict=True)]
    start: QuarterStart
    until: QuarterStart
    """At most four hours after the start."""
    partial: bool = False
    """Accept less if the offers do not reach, instead of refusing."""
    max_eur_per_mwh: Annotated[float, Field(ge=-1e6, le=1e6, strict=True)] | None = None
    """Dearer offers are left alone."""
    stagger_minutes: Annotated[int, Field(ge=0, le=120, multiple_of=15, strict=True)] = 60
    """Boxes are let go one after another over this time, and taken hold of likewise."""

    @model_validator(mode="after")
    def _has_a_window(self) -> Self:
        if not self.start < self.until <= self.start + LONGEST:
            raise ValueError("until must be later than start, by at most four hours")
        return self

    @property
    def slots(self) -> int:
        return (self.until - self.start) // QUARTER_HOUR

    @property
    def sign(self) -> int:
        return 1 if self.direction == "up" else -1

    @property
    def stagger(self) -> timedelta:
        return timedelta(minutes=self.stagger_minutes)

    def slot_at(self, moment: datetime) -> int:
        """Negative before the start."""
        return (moment - self.start) // QUARTER_HOUR

    def slot_start(self, slot: int) -> datetime:
        return self.start + slot * QUARTER_HOUR


@dataclass(frozen=True)
class Seen:
    """An online box."""

    report: Flexibility
    is_current: bool = True
    """The report has taken the last market schedule into account."""
    power_w: float | None = None

    def planned_w(self, moment: datetime) -> int:
        """A plan ends early only at a site that has nothing but wallboxes, when its last car leaves."""
        index = slot_of(self.report.start, len(self.report.planned_w), moment)
        return 0 if index is None else self.report.planned_w[index]


@dataclass(frozen=True)
class Share:
    """One box's part."""

    moved_w: tuple[int, ...]
    """For each slot, how far it is to leave its baseline. At 0 it keeps to it, and does not catch up."""
    eur_per_mwh: int
    sent_at: datetime
    sure_at: datetime
    """When it was last known to follow, or was sent something new."""
    before_w: tuple[int, ...] = ()
    after_w: tuple[int, ...] = ()
    """Its own plan next to the window, which it is held to."""


@dataclass(frozen=True)
class Metered:
    seconds: float = 0.0
    moved_ws: float = 0.0
    baseline_ws: float = 0.0

    @property
    def moved_w(self) -> float | None:
        return self.moved_ws / self.seconds if self.seconds else None


@dataclass(frozen=True)
class Course:
    """What changes while a dispatch runs."""

    shares: dict[str, Share]
    metered: tuple[Metered, ...]
    expected_w: tuple[float, ...]
    at: datetime
    failing: tuple[str, ...] = ()
    """The boxes that are silent, or give less than their share."""
    cancelled_at: datetime | None = None
    v: Literal[1] = 1

    @property
    def delivered_w(self) -> float | None:
        seconds = sum(slot.seconds for slot in self.metered)
        return round(sum(slot.moved_ws for slot in self.metered) / seconds) if seconds else None


@dataclass(frozen=True)
class Dispatch:
    request: DispatchRequest
    accepted_w: float
    course: Course
    baselines_w: Mapping[str, tuple[int, ...]] = field(repr=False)
    """The plans of the group's boxes at acceptance, less those that are 0 throughout."""

    def baseline_w(self, box_id: str) -> tuple[int, ...]:
        return self.baselines_w.get(box_id) or (0,) * self.request.slots

    def targets(self, box_id: str) -> Targets:
        request, share = self.request, self.course.shares[box_id]
        baseline_w = self.baseline_w(box_id)
        if (cancelled_at := self.course.cancelled_at) is not None:
            slot = request.slot_at(cancelled_at)
            held_w = (*baseline_w, *share.after_w)[slot:][: len(share.after_w)] if slot >= 0 else ()
            return Targets(start=request.slot_start(slot), target_w=[*held_w])
        window_w = (
            base + request.sign * moved for base, moved in zip(baseline_w, share.moved_w, strict=True)
        )
        return Targets(
            start=request.slot_start(-len(share.before_w)),
            target_w=[*share.before_w, *window_w, *share.after_w],
        )

    @property
    def cost_eur(self) -> float:
        """By the offers taken."""
        shares = self.course.shares.values()
        return sum(share.eur_per_mwh * sum(share.moved_w) for share in shares) * SLOT_S / 3600 / 1e6
