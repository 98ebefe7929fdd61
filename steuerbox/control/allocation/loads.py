"""Heat pumps and other loads: those switched by relays, and those that take a limit in watts."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta

from clscore.messages.commands import ONE_DEVICE_MINIMUM_W
from steuerbox.config.codings import LoadLevel, Step
from steuerbox.config.devices import VOLTS, LimitedLoadSettings
from steuerbox.config.relays import LoadSettings
from steuerbox.control.allocation.limits import Consumer, Grant, LastGrant, Precedence
from steuerbox.control.allocation.sharing import PhaseOption, PowerRequest
from steuerbox.control.estimation.site import LoadRun
from steuerbox.model.phases import PhasePower, total
from steuerbox.model.readings import LimitedLoadReading, OutputReading
from steuerbox.model.reasons import DeviceKey, Explanation, Reason
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot

_REST_S = 300.0
_LIMIT_STEP_W = 100


@dataclass(frozen=True)
class Situation:
    """What the loads' claims depend on beside the loads themselves."""

    car_ranks: tuple[tuple[int, ...], ...]
    own_limits_w: Mapping[str, float]
    now_s: float

    def most_w(self, name: str, rated_w: float, last_grant: LastGrant, fixed_w: float = 0.0) -> float:
        """One that has given way to the fuse stays there for a while.

        What it gave up may have been idle, and so no gain for the car for whose sake it was dimmed.
        """
        if self.now_s - last_grant.lowered_at_s < _REST_S and last_grant.told.power_w:
            rated_w = min(rated_w, last_grant.told.power_w + fixed_w + 1e-3)
        return min(rated_w, self.own_limits_w.get(name, rated_w))

    def rank(self, priority: int) -> tuple[int, ...]:
        """Only a car of higher priority gets its minimum range ahead of a load."""
        urgent = [rank[1] for rank in self.car_ranks if rank[0] > 0]
        return int(bool(urgent) and priority >= max(urgent)), priority, Precedence.LOAD

    def need_w(self, priority: int, dimmed_w: float, rated_w: float) -> float:
        """Beside a car of its own priority, a load makes do with its §14a minimum."""
        return dimmed_w if any(rank[1] >= priority for rank in self.car_ranks) else rated_w


def wanted_level(
    settings: LoadSettings, run: LoadRun, planned: tuple[bool, datetime | None] | None, now: datetime
) -> tuple[LoadLevel, Explanation]:
    """`planned`: whether the plan has it running, and until when."""
    if planned is None:
        return LoadLevel.FREE, Explanation(Reason.FREE)
    runs, until = planned
    if runs:
        return LoadLevel.BOOST, Explanation(Reason.PLAN_CHARGING, until)
    # A pause that is over is followed by a whole run.
    if run.is_on and run.for_s < settings.min_run_s:
        return LoadLevel.FREE, Explanation(
            Reason.MINIMUM_RUN, now + timedelta(seconds=settings.min_run_s - run.for_s)
        )
    if run.is_on is False and run.for_s >= settings.longest_pause_s:
        return LoadLevel.FREE, Explanation(Reason.MINIMUM_RUN)
    return LoadLevel.OFF, Explanation(Reason.PLAN_WAITING, until)


def power_steps_w(settings: LoadSettings) -> tuple[float, list[float]]:
    """What it may draw at the strictest that its contacts can say, and at each step at which it can run."""
    fixed_w, *more_w = (
        settings.most_w(settings.step_for(level)) for level in (LoadLevel.OFF, LoadLevel.DIM, LoadLevel.FREE)
    )
    return fixed_w, sorted({fixed_w, *more_w} - {0.0})


def held_by_loads(site: Site, snapshot: Snapshot, last_grants: Mapping[DeviceKey, LastGrant]) -> PhasePower:
    """What all loads together may be drawing."""
    held: list[PhasePower] = []
    for name, load in site.relays.loads.items():
        last_grant = last_grants.get(DeviceKey("load", name), LastGrant())
        held += _switched_held(load, snapshot.relays.output(name), last_grant)
    for name, limited in site.limited_loads.items():
        last_grant = last_grants.get(DeviceKey("limited", name), LastGrant())
        held.append(_limited_held(limited, snapshot.limited_loads[name], last_grant))
    return total(held)


def _switched_held(
    settings: LoadSettings, reading: OutputReading, last_grant: LastGrant
) -> tuple[PhasePower, PhasePower]:
    """What the box can take from it, and what it cannot."""
    unit, fixed_w = _unit(settings.phases), settings.most_w(settings.step_for(LoadLevel.OFF))
    held = PhasePower().plus(unit, (settings.most_w(reading.step) - fixed_w) / unit.power_w)
    return held.at_least(last_grant.told), PhasePower().plus(unit, fixed_w / unit.power_w)


def _limited_held(
    settings: LimitedLoadSettings, reading: LimitedLoadReading, last_grant: LastGrant
) -> PhasePower:
    unit, accepted_w = _unit(settings.phases), reading.accepted_limit_w
    if accepted_w is None or not reading.online or reading.refused:
        accepted_w = settings.rated_w
    return PhasePower().plus(unit, min(accepted_w, settings.rated_w) / unit.power_w).at_least(last_grant.told)


def switched_consumer(
    name: str,
    settings: LoadSettings,
    reading: OutputReading,
    wanted: LoadLevel,
    last_grant: LastGrant,
    at: Situation,
) -> Consumer:
    unit = _unit(settings.phases)
    fixed_w, steps_w = power_steps_w(settings)
    most_w = at.most_w(name, settings.most_w(settings.step_for(wanted)), last_grant, fixed_w)
    extras_w = [w - fixed_w for w in steps_w if w <= most_w] or [0.0]
    options = tuple(PhaseOption(unit, w / unit.power_w, w / unit.power_w) for w in extras_w)
    need_w = at.need_w(settings.priority, extras_w[0], extras_w[-1])
    request = PowerRequest(DeviceKey("load", name), at.rank(settings.priority), options, need_w, extras_w[-1])
    held, fixed = _switched_held(settings, reading, last_grant)
    return Consumer(
        request, held, fixed, is_unresponsive=reading.step is None or bool(reading.problem), rest_s=_REST_S
    )


def switched_step(settings: LoadSettings, wanted: LoadLevel, grant: Grant) -> Step:
    allowed_w = settings.most_w(settings.step_for(LoadLevel.OFF)) + grant.power_w + 1
    steps = (settings.step_for(level) for level in (wanted, LoadLevel.DIM) if wanted is not LoadLevel.OFF)
    return next(
        (step for step in steps if settings.most_w(step) <= allowed_w), settings.step_for(LoadLevel.OFF)
    )


def limited_consumer(
    name: str,
    settings: LimitedLoadSettings,
    reading: LimitedLoadReading,
    last_grant: LastGrant,
    at: Situation,
) -> Consumer:
    unit, is_unresponsive = _unit(settings.phases), not reading.online or reading.refused
    most_w = at.most_w(name, settings.rated_w, last_grant)
    option = PhaseOption(unit, settings.least_w / unit.power_w, most_w / unit.power_w)
    need_w = at.need_w(settings.priority, min(most_w, ONE_DEVICE_MINIMUM_W), most_w)
    request = PowerRequest(DeviceKey("limited", name), at.rank(settings.priority), (option,), need_w, most_w)
    held = _limited_held(settings, reading, last_grant)
    return Consumer(request, held, is_unresponsive=is_unresponsive, rest_s=_REST_S)


def limit_w(settings: LimitedLoadSettings, grant: Grant) -> float | None:
    if grant.power_w >= settings.rated_w - 1:
        return None
    # Coarse steps spare the load a new limit with every flicker of the meter.
    stepped_w = (grant.power_w + 1) // _LIMIT_STEP_W * _LIMIT_STEP_W
    return max(stepped_w, settings.least_w) if grant.draw else 0.0


def _unit(phases: int) -> PhasePower:
    # Nobody says which phase a one-phase load is on.
    return PhasePower(1.0, 1.0, 1.0, phases * VOLTS)
