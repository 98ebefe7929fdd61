"""Whether the devices do what they were told. Receipts and evidence are drawn from it."""

from collections.abc import Iterator

from clscore.causes import NO_ANSWER, Cause, at_place
from clscore.messages.commands import Target
from clscore.messages.evidence import exceeds
from steuerbox.config.codings import looseness
from steuerbox.control.estimation.balance import powers_w
from steuerbox.control.estimation.site import SiteEstimate
from steuerbox.control.estimation.trust import Trust
from steuerbox.control.grid.outlook import GridLimit
from steuerbox.model.commands import Compliance
from steuerbox.model.doubts import OVERDRAWN
from steuerbox.model.readings import FLOWING_W
from steuerbox.model.setpoints import Setpoints
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot

# Some stations take whole amperes only, and inverters and batteries whole percents.
_ROUNDING_A = 1.0
_ROUNDING = 0.02
_NOT_TAKEN = Cause("limit.not-taken", "has not taken its limit")
_NOT_ENDED = Cause("limit.not-ended", "has not ended its limit")


def check_compliance(
    site: Site, grid: GridLimit, setpoints: Setpoints, snapshot: Snapshot, estimate: SiteEstimate
) -> dict[Target, Compliance]:
    flows, trust = estimate.flows, estimate.trust
    lagging = [*_chargers(setpoints, snapshot), *_relays(site, setpoints, snapshot, ("grid", "load"))]
    lagging += [*_limited_loads(setpoints, snapshot), *_overdrawing(trust, ("charger", "limited", "battery"))]
    if grid.max_w is not None:
        lagging += _batteries(site, setpoints, snapshot)
    result = {Target.CONSUMPTION: _consumption(site, grid, snapshot, estimate, next(iter(lagging), None))}
    if site.inverters or any(output.role == "feed-in" for output in site.relays.outputs.values()):
        lagging = [*_inverters(site, setpoints, snapshot), *_relays(site, setpoints, snapshot, ("feed-in",))]
        lagging += _overdrawing(trust, ("inverter",))
        fed_w = None if flows.grid_w is None else max(0.0, -flows.grid_w)
        result[Target.FEED_IN] = Compliance(fed_w, next(iter(lagging), None), trust.doubt)
    for target in Target:
        if target.is_relay and target.value in snapshot.relays.spare:
            has_switched = snapshot.relays.spare[target.value] == grid.relays.get(target.value, False)
            stuck = None if has_switched else Cause("limit.not-switched", "{name}: not switched", name=target)
            result[target] = Compliance(problem=stuck)
    return result


def _consumption(
    site: Site, grid: GridLimit, snapshot: Snapshot, estimate: SiteEstimate, problem: str | None
) -> Compliance:
    """What the steered devices take from the grid. The meter can take off no more than is generated."""
    flows, trust = estimate.flows, estimate.trust
    if flows.cars_w is None:
        return Compliance(None, problem, trust.doubt)
    drawn_w = flows.cars_w + flows.loads_w
    drawn_w += sum(max(0.0, reading.power_w or 0.0) for reading in snapshot.batteries.values())
    doubt = trust.doubt
    omission: str | None = None
    if flows.grid_w is not None:
        by_meter_w = max(0.0, drawn_w - trust.most_given_w, min(flows.grid_w, drawn_w))
        # Modules that nobody reads count only once the meter has agreed with a step.
        discharge_w = sum(max(0.0, -(reading.power_w or 0.0)) for reading in snapshot.batteries.values())
        drawn_w = max(by_meter_w, drawn_w - trust.generated_w - discharge_w)
        if drawn_w > by_meter_w + FLOWING_W:
            omission = Cause("evidence.unproven-pv", "own generation is not read, and so not taken off")
    elif trust.most_given_w:
        omission = Cause("evidence.no-meter", "without the grid meter, own generation is not taken off")
    for name, load in site.relays.loads.items():
        if load.most_w(snapshot.relays.output(name).step):
            omission = _unmeasured(name)
    for (kind, name), power_w in powers_w(snapshot).items():
        if power_w is None and kind != "inverter":
            # If the whole site keeps to the limit, so does this device.
            is_proven = flows.grid_w is not None and not exceeds(flows.grid_w, grid.max_w)
            doubt, omission = doubt or (None if is_proven else _unmeasured(name)), _unmeasured(name)
    return Compliance(max(0.0, drawn_w), problem, doubt, omission)


def _unmeasured(name: str) -> str:
    return Cause("evidence.unmeasured", "{name} is not measured, and so not included", name=name)


def _overdrawing(trust: Trust, kinds: tuple[str, ...]) -> Iterator[str]:
    for key, overdraw in trust.obedience.overdrawn.items():
        if overdraw.now and key.kind in kinds:
            yield at_place(key.name, OVERDRAWN)


def _silent(name: str, problem: str | None) -> str:
    return at_place(name, problem or NO_ANSWER)


def _chargers(setpoints: Setpoints, snapshot: Snapshot) -> Iterator[str]:
    for name, cap in setpoints.caps.items():
        reading, setpoint = snapshot.chargers[name], setpoints.chargers.get(name)
        if not reading.online or reading.accepted_a is None:
            yield _silent(name, reading.problem)
        elif reading.refused:
            yield at_place(name, reading.problem or Cause("limit.refused", "refuses its limit"))
        elif not reading.accepted_a and setpoint and setpoint.phases == 1 != reading.phases:
            continue  # paused until it may switch down, which keeps the limit
        elif not cap.max_a - _ROUNDING_A < reading.accepted_a <= cap.max_a + 1e-6:
            yield Cause(
                "limit.other-current",
                "{name}: allows {allowed} A instead of {wanted} A",
                name=name,
                allowed=f"{reading.accepted_a:g}",
                wanted=f"{cap.max_a:g}",
            )


def _relays(site: Site, setpoints: Setpoints, snapshot: Snapshot, roles: tuple[str, ...]) -> Iterator[str]:
    for name, step in setpoints.outputs.items():
        if site.relays.outputs[name].role in roles:
            reading = snapshot.relays.outputs.get(name)
            if reading is None or reading.step is None:
                yield _silent(name, reading.problem if reading else None)
            elif looseness(reading.step) > looseness(step):
                yield Cause(
                    "limit.other-step",
                    "{name}: says {found} instead of {wanted}",
                    name=name,
                    found=reading.step,
                    wanted=step,
                )


def _batteries(site: Site, setpoints: Setpoints, snapshot: Snapshot) -> Iterator[str]:
    for name, settings in site.batteries.items():
        reading, setpoint = snapshot.batteries[name], setpoints.batteries.get(name)
        if not reading.online:
            yield _silent(name, reading.problem)
        elif setpoint is not None and (reading.refused or reading.accepted is None):
            yield at_place(name, reading.problem or _NOT_TAKEN)
        elif (
            setpoint
            and reading.accepted
            and _exceeds(reading.accepted.max_w, setpoint.max_w, settings.max_charge_w)
        ):
            yield Cause(
                "limit.battery-above",
                "{name}: may charge with more than {watts} W",
                name=name,
                watts=f"{setpoint.max_w:g}",
            )


def _limited_loads(setpoints: Setpoints, snapshot: Snapshot) -> Iterator[str]:
    for name, reading in snapshot.limited_loads.items():
        limit_w = setpoints.limited_loads.get(name)
        if not reading.online:
            yield _silent(name, reading.problem)
        elif reading.refused or _exceeds(reading.accepted_limit_w, limit_w, 0.0):
            yield at_place(name, reading.problem or _NOT_TAKEN)
        elif limit_w is None and reading.accepted_limit_w is not None:
            yield at_place(name, _NOT_ENDED)


def _inverters(site: Site, setpoints: Setpoints, snapshot: Snapshot) -> Iterator[str]:
    has_relay = any(output.role == "feed-in" for output in site.relays.outputs.values())
    for name, setpoint in setpoints.inverters.items():
        reading, peak_w = snapshot.inverters[name], site.inverters[name].peak_w
        if setpoint.limit_w is None and site.inverters[name].stores_limits:
            if not reading.online:
                yield _silent(name, reading.problem)
            elif reading.refused or reading.accepted_limit_w is not None:
                yield at_place(name, reading.problem or _NOT_ENDED)
        if setpoint.limit_w is None or (has_relay and not reading.can_limit):
            continue
        if not reading.online:
            yield _silent(name, reading.problem)
        elif reading.refused or not reading.can_limit:
            yield at_place(name, reading.problem or Cause("limit.impossible", "takes no limit"))
        elif setpoint.limit_w < (reading.max_w or peak_w) and _exceeds(
            reading.accepted_limit_w, setpoint.limit_w, peak_w
        ):
            yield Cause(
                "limit.inverter-above",
                "{name}: may produce more than {watts} W",
                name=name,
                watts=f"{setpoint.limit_w:g}",
            )


def _exceeds(accepted_w: float | None, told_w: float | None, rated_w: float) -> bool:
    return told_w is not None and (accepted_w is None or accepted_w > told_w + _ROUNDING * rated_w + 1)
