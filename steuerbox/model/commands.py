"""One command on the box, and what became of it. These types are stored, so their fields keep their names."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from typing import Any

from clscore.causes import Cause, Coded, clipped, coded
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
_UNKNOWN = Cause("limit.power-unknown", "the devices have confirmed, but the power is unknown")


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

    @property
    def trusted_w(self) -> float | None:
        return None if self.doubt else self.power_w

    @property
    def lack_of_proof(self) -> str | None:
        """What an `applied` receipt has to admit under a limit."""
        if self.doubt:
            return Cause(
                "limit.power-doubted",
                "the devices have confirmed, but the power is in doubt: {cause}",
                cause=self.doubt,
            )
        return _UNKNOWN if self.power_w is None else None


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
    has_failed_by_excess: bool = False
    """Only a trusted power within the limit ends such a failure."""
    detail_outdated_since: Instant | None = None
    """Of an applied command: since when the power has been trusted, or not, against what `detail` says."""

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
        return self if self.outcome is outcome else self._reporting(outcome, detail)

    def _reporting(self, outcome: Outcome, detail: str | None) -> "HeldCommand":
        detail = detail and clipped(detail, 500)
        held = replace(self, detail=detail, detail_cause=coded(detail), detail_outdated_since=None)
        return replace(held, outcome=outcome, step=self.step + 1)

    def closed(self, outcome: Outcome, detail: str | None = None) -> "HeldCommand":
        # Whether the devices followed matters more than how the command ended.
        held = self.concluded(outcome, detail) if self.outcome is Outcome.RECEIVED else self
        return replace(held, is_open=False)

    def outranked(self, by: str | None) -> "HeldCommand":
        return self if by == self.outranked_by else replace(self, outranked_by=by, step=self.step + 1)

    def at_rest(self) -> "HeldCommand":
        """For a command that is not in force at present."""
        if not (self.unconfirmed_since or self.exceeded_since or self.detail_outdated_since):
            return self
        return replace(self, unconfirmed_since=None, exceeded_since=None, detail_outdated_since=None)

    def judged(self, now: datetime, max_w: float | None, compliance: Compliance) -> "HeldCommand":
        """For a command in force. Devices may take `CONFIRM_WITHIN` to confirm it, and to come down to it."""
        asks_nothing = max_w is None and not self.command.target.is_relay
        if asks_nothing and self.outcome is Outcome.APPLIED:
            return self._applied(now, None)
        excess = _excess(max_w, compliance.trusted_w)
        lack_of_proof = None if max_w is None else compliance.lack_of_proof
        held = self._with(
            unconfirmed_since=(self.unconfirmed_since or now) if compliance.problem else None,
            exceeded_since=(self.exceeded_since or now) if excess else None,
        )
        for began, problem in (held.unconfirmed_since, compliance.problem), (held.exceeded_since, excess):
            if began is not None and now - began >= CONFIRM_WITHIN:
                held = held.concluded(Outcome.FAILED, problem)
        if not lack_of_proof:
            held = held._with(has_failed_by_excess=bool(excess) and held.outcome is Outcome.FAILED)
        if held.has_failed_by_excess or compliance.problem:
            return held
        return held._applied(now, lack_of_proof)

    def _applied(self, now: datetime, lack_of_proof: str | None) -> "HeldCommand":
        """A change of the detail has to last, so that a flickering meter sends no receipts."""
        if self.outcome is Outcome.APPLIED:
            if bool(lack_of_proof) == bool(self.detail):
                return self._with(detail_outdated_since=None)
            if now - (since := self.detail_outdated_since or now) < CONFIRM_WITHIN:
                return self._with(detail_outdated_since=since)
        return self._reporting(Outcome.APPLIED, lack_of_proof)

    def _with(self, **fields: Any) -> "HeldCommand":
        """Each cycle asks this of each command, and mostly nothing changes."""
        is_same = all(getattr(self, name) == value for name, value in fields.items())
        return self if is_same else replace(self, **fields)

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
    return Cause(
        "limit.exceeded",
        "{watts} W measured under a limit of {limit} W",
        watts=f"{power_w:.0f}",
        limit=f"{max_w:.0f}",
    )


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
