"""One command on the box, and what became of it. These types are stored, so their fields keep their names."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from clscore.causes import Coded, clipped, coded
from clscore.messages.commands import (
    Command,
    Function,
    Outcome,
    Party,
    Receipt,
    Target,
)
from clscore.messages.evidence import exceeds
from clscore.times import Instant
from steuerbox.model.ramp_up import RampUp

BACKEND = "backend"
CONFIRM_WITHIN = timedelta(seconds=30)


@dataclass(frozen=True)
class Compliance:
    """How the devices keep to one target."""

    power_w: float | None = None
    """The measured power that the limit is about."""
    problem: str | None = None
    """Names a device that has not confirmed its setpoint."""
    doubt: str | None = None
    """Why `power_w` may be untrue. It then proves neither an effect nor an excess."""
    omission: str | None = None
    """Names a load that may be drawing, and that `power_w` leaves out because it has no meter."""


@dataclass(frozen=True)
class HeldCommand:
    command: Command
    received_at: Instant
    source: str = BACKEND
    outcome: Outcome = Outcome.RECEIVED
    detail: str | None = None
    outranked_by: str | None = None
    step: int = 0
    """Rises whenever a receipt is due."""
    is_open: bool = True
    """In force or still to come. Closed ones are remembered to recognise stale and repeated commands."""
    wants_receipts: bool = True
    is_timed: bool = False
    """Its end is a duration from its receipt, and so moves when the steady clock is corrected."""
    unconfirmed_since: Instant | None = None
    exceeded_since: Instant | None = None
    stands_in_for: tuple[str, str] | None = None
    """Of a safe limit: the source and the id of the stored command that could not be read."""
    detail_cause: Coded = None

    @property
    def is_safe_limit(self) -> bool:
        return self.is_open and self.stands_in_for is not None

    def gives_way_to(self, new: "HeldCommand") -> bool:
        """A safe limit ends when the lost command comes again, or its source has news for the same target."""
        if not self.is_open or self.stands_in_for is None:
            return False
        source, lost_id = self.stands_in_for
        own, command = self.command, new.command
        may_overrule = command.party is Party.GRID and command.target is own.target and command.start is None
        is_news = (
            new.source == source and command.issued_at > own.issued_at and command.kind != Function.FAILSAFE
        )
        return command.id == lost_id or (may_overrule and is_news)

    @property
    def is_followed(self) -> bool:
        """For a command in force."""
        return self.unconfirmed_since is None and self.exceeded_since is None

    def is_defied(self, now: datetime) -> bool:
        return any(
            since and now - since >= CONFIRM_WITHIN for since in (self.unconfirmed_since, self.exceeded_since)
        )

    def receipt(self, now: datetime) -> Receipt:
        return Receipt(
            command_id=self.command.id,
            outcome=self.outcome,
            step=self.step,
            at=now,
            detail=self.detail,
            detail_cause=self.detail_cause,
            outranked_by=self.outranked_by,
        )

    def concluded(self, outcome: Outcome, detail: str | None = None) -> "HeldCommand":
        if self.outcome is outcome:
            return self
        detail = detail and clipped(detail, 500)
        return replace(self, outcome=outcome, detail=detail, detail_cause=coded(detail), step=self.step + 1)

    def closed(self, outcome: Outcome, detail: str | None = None) -> "HeldCommand":
        # Whether the devices followed matters more than how the command ended.
        held = self.concluded(outcome, detail) if self.outcome is Outcome.RECEIVED else self
        return replace(held, is_open=False)

    def outranked(self, by: str | None) -> "HeldCommand":
        return self if by == self.outranked_by else replace(self, outranked_by=by, step=self.step + 1)

    def at_rest(self) -> "HeldCommand":
        """For a command that is not in force at present."""
        return self if self.is_followed else replace(self, unconfirmed_since=None, exceeded_since=None)

    def judged(self, now: datetime, max_w: float | None, compliance: Compliance) -> "HeldCommand":
        """For a command in force. Devices may take `CONFIRM_WITHIN` to confirm it, and to come down to it."""
        asks_nothing = max_w is None and not self.command.target.is_relay
        if asks_nothing and self.outcome is Outcome.APPLIED:
            return self
        excess = _excess(max_w, compliance.power_w)
        since = (
            (self.unconfirmed_since or now) if compliance.problem else None,
            (self.exceeded_since or now) if excess else None,
        )
        held = self
        if since != (self.unconfirmed_since, self.exceeded_since):
            held = replace(self, unconfirmed_since=since[0], exceeded_since=since[1])
        for began, problem in zip(since, (compliance.problem, excess), strict=True):
            if began is not None and now - began >= CONFIRM_WITHIN:
                return held.concluded(Outcome.FAILED, problem)
        if compliance.problem or (excess and held.outcome is Outcome.FAILED):
            return held
        return held.concluded(Outcome.APPLIED)

    def shifted(self, step: timedelta) -> "HeldCommand":
        held = self.at_rest()
        if not (self.is_open and self.is_timed and self.command.until):
            return held
        command = self.command.model_copy(update={"until": self.command.until + step})
        return replace(held, command=command, received_at=self.received_at + step)


def compliance_of(target: Target, compliance: Mapping[Target, Compliance]) -> Compliance:
    return compliance.get(target) or Compliance(problem=f"no device on this site follows {target}")


def _excess(max_w: float | None, power_w: float | None) -> str | None:
    if max_w is None or power_w is None or not exceeds(power_w, max_w):
        return None
    return f"{power_w:.0f} W measured under a limit of {max_w:.0f} W"


@dataclass(frozen=True)
class TriggerState:
    """What the functions depend on beside their commands. Times are by the steady clock."""

    grid_w: float | None = None
    """The grid's last limit on consumption, to notice its release."""
    release: RampUp | None = None
    powered_at: datetime | None = None
    silent_since: datetime | None = None

    def shifted(self, step: timedelta) -> "TriggerState":
        release = self.release
        return replace(
            self,
            release=release and replace(release, begins=release.begins + step, ends=release.ends + step),
            powered_at=self.powered_at and self.powered_at + step,
            silent_since=self.silent_since and self.silent_since + step,
        )
