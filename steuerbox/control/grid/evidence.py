"""Turns what holds in each cycle into interventions and their power samples."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from clscore.causes import Cause, clipped, coded
from clscore.messages.base import new_id
from clscore.messages.commands import Target
from clscore.messages.evidence import Intervention, Sample
from clscore.times import Instant
from steuerbox.control.grid.book import CommandBook
from steuerbox.control.grid.outlook import GridLimit
from steuerbox.control.grid.ranking import Instruction
from steuerbox.model.commands import Compliance, HeldCommand
from steuerbox.model.snapshot import Snapshot

_MINUTE = timedelta(minutes=1)
# Each sample goes up at once while someone may be watching. After that, batches save traffic.
_BATCH = timedelta(minutes=15)
_NO_METER = Cause("limit.no-meter", "no meter measures this power")
_UNKNOWN = Cause("limit.power-unknown-once", "the power was unknown for a time")


@dataclass(frozen=True)
class RunningIntervention:
    """An intervention while it is being recorded."""

    intervention: Intervention
    sampled_at: Instant | None = None
    revision: int = 0
    unsent: tuple[Sample, ...] = ()

    def sampled(self, now: datetime, devices: Compliance) -> "RunningIntervention":
        power_w = None if devices.power_w is None else round(devices.power_w)
        doubt = _fitting(devices.doubt or devices.omission)
        sample = Sample(at=now, power_w=power_w, doubt=doubt, doubt_cause=coded(doubt))
        entry, so_far = replace(self, sampled_at=now, unsent=(*self.unsent, sample)), self.intervention
        if so_far.effective_at and so_far.limit_w is not None and not (so_far.caveat or sample.is_proof):
            return _noting(entry, caveat=doubt or _UNKNOWN, caveat_cause=coded(doubt or _UNKNOWN))
        return entry

    def is_due(self, before: "RunningIntervention | None") -> bool:
        """Whether the backend is to hear of it now."""
        if before is None or before.intervention != self.intervention:
            return True
        is_young = bool(self.unsent) and self.unsent[-1].at - self.intervention.began_at < _BATCH
        return is_young or len(self.unsent) >= _BATCH / _MINUTE


def unmetered_targets(snapshot: Snapshot) -> set[Target]:
    """Those whose power nothing on the site can measure. A meter that is only silent does not count."""
    if snapshot.meter is not None:
        return set()
    has_meter = (
        snapshot.batteries
        or any(charger.has_meter for charger in snapshot.chargers.values())
        or any(load.power_w is not None for load in snapshot.limited_loads.values())
    )
    return {Target.FEED_IN} if has_meter else {Target.FEED_IN, Target.CONSUMPTION}


def observed(
    running: Mapping[str, RunningIntervention],
    book: CommandBook,
    limit: GridLimit,
    compliance: Mapping[Target, Compliance],
    unmetered: Collection[Target] = (),
) -> Iterator[RunningIntervention]:
    """Each entry that was running or now begins, brought up to this cycle."""
    now = book.clock.now
    compliance = {
        target: _without_meter(devices) if target in unmetered else devices
        for target, devices in compliance.items()
    }
    ended = {_identity(entry.intervention): entry for entry in running.values()}
    for target, ruling in limit.rulings.items():
        for instruction in ruling.in_force:
            held = book.find(instruction.command.id)
            if held is None or (instruction.max_w is None and not target.is_relay):
                continue
            entry = ended.pop((instruction.command.id, instruction.max_w, instruction.level.closed), None)
            devices = compliance.get(target, Compliance())
            is_measured = not target.is_relay and target not in unmetered
            entry = _judged(entry or _begun(instruction, held, book), held, now, devices, is_measured)
            if entry.sampled_at is None or _minute(entry, now) != _minute(entry, entry.sampled_at):
                entry = entry.sampled(now, devices)
            yield entry
    for entry in ended.values():
        yield _released(entry, book, compliance.get(entry.intervention.target, Compliance()))


def _without_meter(devices: Compliance) -> Compliance:
    return replace(devices, omission=devices.omission or _NO_METER)


def _fitting(text: str | None) -> str | None:
    return text and clipped(text, 500)


def _identity(intervention: Intervention) -> tuple[str, float | None, bool | None]:
    return intervention.command_id, intervention.limit_w, intervention.closed


def _minute(entry: RunningIntervention, moment: datetime) -> int:
    return (moment - entry.intervention.began_at) // _MINUTE


def _begun(instruction: Instruction, held: HeldCommand, book: CommandBook) -> RunningIntervention:
    command = instruction.command
    intervention = Intervention(
        id=new_id(),
        command_id=command.id,
        kind=command.kind,
        party=command.party,
        sender=command.sender,
        source=held.source,
        target=command.target,
        limit_w=instruction.max_w,
        closed=instruction.level.closed,
        minimum_w=book.outlook.terms.minimum_w,
        received_at=held.received_at,
        began_at=book.clock.now,
    )
    return RunningIntervention(intervention)


def _judged(
    entry: RunningIntervention, held: HeldCommand, now: datetime, devices: Compliance, is_measured: bool
) -> RunningIntervention:
    is_shown = held.is_followed and (devices.trusted_w is not None or not is_measured)
    if entry.intervention.effective_at is None and is_shown:
        caveat = _fitting(devices.omission)
        return _noting(entry, effective_at=now, caveat=caveat, caveat_cause=coded(caveat))
    if entry.intervention.problem is None and held.is_defied(now):
        return _noting(entry, problem=held.detail, problem_cause=held.detail_cause)
    return entry


def _released(entry: RunningIntervention, book: CommandBook, devices: Compliance) -> RunningIntervention:
    now, held = book.clock.now, book.find(entry.intervention.command_id)
    # The command may have ended while the box was off.
    end = max(min(now, (held and held.command.end) or now), entry.intervention.began_at)
    if now - end < _MINUTE and now != entry.sampled_at:
        entry = entry.sampled(now, devices)
    return _noting(entry, released_at=end)


def _noting(entry: RunningIntervention, **facts: object) -> RunningIntervention:
    return replace(entry, intervention=entry.intervention.model_copy(update=facts))
