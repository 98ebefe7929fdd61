"""The rules between the parties: who may command what, the §14a minimum, and preventive control.

Which of two commands holds is decided on the box, so that it also is with the link down.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import date, datetime, time, timedelta

from sqlalchemy import Connection

from clscore.messages import commands as messages
from clscore.messages.commands import Command, Function, Party
from clscore.times import BERLIN, from_wall_clock
from emt_backend.access.callers import Caller, Role
from emt_backend.commands.orders.base import Order, Recipient, decoded
from emt_backend.commands.tables import commands_by_id, preventive_for
from emt_backend.core.errors import Forbidden, RuleViolation, name_some
from steuerbox_web.i18n import N_

PREVENTIVE_A_DAY = timedelta(hours=2)
# Takes in both clock changes, on which a window can be an hour longer.
_LOOKED_AHEAD = timedelta(days=371)
_PARTIES = {
    Role.ADMINISTRATOR: (Party.GRID, Party.MARKET),
    Role.GRID_OPERATOR: (Party.GRID,),
    Role.MARKET_PARTY: (Party.MARKET,),
}

_Period = tuple[datetime, datetime]


def party_of(order: Order, caller: Caller) -> Party:
    """Raises Forbidden."""
    own = _PARTIES.get(caller.role, ())
    if not own or order.party not in (None, *own):
        raise Forbidden(N_("Your login may not command for this party."))
    party = order.party or own[0]
    if party is Party.MARKET and not order.is_open_to_market:
        raise Forbidden(N_("Only a grid operator may give this kind of command."))
    return party


def _limits_controllable_devices(order: Order, command: Command) -> bool:
    is_grid = command.party is Party.GRID
    return is_grid and command.target is messages.Target.CONSUMPTION and not order.is_emergency


def check_minimum(order: Order, command: Command, targets: Sequence[Recipient]) -> None:
    limits_w = [level.limit_w for level in command.all_levels if level.limit_w is not None]
    if not limits_w or not _limits_controllable_devices(order, command):
        return
    minimums = {target.box_id: target.minimum_w or 0.0 for target in targets}
    limit_w = min(limits_w)
    if entitled := [box_id for box_id, minimum_w in minimums.items() if limit_w < minimum_w]:
        raise RuleViolation(
            N_("%(limit)s W is below the §14a minimum of %(boxes)s. Set at least %(minimum)s W."),
            limit=f"{limit_w:.10g}",
            boxes=name_some(entitled),
            minimum=f"{max(minimums.values()):.10g}",
        )


def preventive_at(order: Order, command: Command, targets: Sequence[Recipient]) -> set[str]:
    """The boxes for which it counts as preventive control. A timetable is that by its nature."""
    if not _limits_controllable_devices(order, command):
        if order.preventive:
            raise RuleViolation(
                N_("Only a grid limit on consumption that is no emergency can be preventive.")
            )
        return set()
    is_timetable = command.kind in (Function.PROGRAMME, Function.SCHEDULE)
    return {each.box_id for each in targets if order.preventive or (is_timetable and each.minimum_w)}


def check_preventive(connection: Connection, command: Command, now: datetime) -> None:
    """Call it once the command is stored, and what it replaces is closed. Raises RuleViolation."""
    start = _midnight(max(now, command.start or now).astimezone(BERLIN).date())
    end = min(start + _LOOKED_AHEAD, (command.end or start + _LOOKED_AHEAD) + timedelta(days=1))
    held = defaultdict(set)
    for box_id, command_id, replaced_at in preventive_for(connection, command.id, start):
        held[box_id].add((command_id, replaced_at))
    # Most boxes of a group hold the same commands.
    alike = defaultdict(list)
    for box_id, own in sorted(held.items()):
        alike[frozenset(own)].append(box_id)
    stored = commands_by_id(connection, {command_id for own in alike for command_id, _ in own})
    periods = {key: _periods(decoded(each.kind, each.payload), start, end) for key, each in stored.items()}
    own_days = _by_day(periods.get(command.id, []))
    for together, box_ids in alike.items():
        cut = ((begin, min(stop, gone or stop)) for key, gone in together for begin, stop in periods[key])
        for day, total in _by_day(cut).items():
            if total > PREVENTIVE_A_DAY and day in own_days:
                raise RuleViolation(
                    N_(
                        "Preventive control is limited to 120 minutes a day. "
                        "On %(day)s, %(boxes)s would have %(minutes)s."
                    ),
                    day=day.isoformat(),
                    boxes=name_some(box_ids),
                    minutes=str(-(-total // timedelta(minutes=1))),
                )


def _periods(command: Command, start: datetime, end: datetime) -> list[_Period]:
    spans = command.spans(max(start, command.issued_at), end)
    return [(span.start, span.end) for span in spans if span.level.is_limit]


def _by_day(periods: Iterable[_Period]) -> dict[date, timedelta]:
    totals: dict[date, timedelta] = defaultdict(timedelta)
    for start, end in _without_overlap(periods):
        while start < end:
            day = start.astimezone(BERLIN).date()
            stop = min(end, _midnight(day + timedelta(days=1)))
            totals[day] += stop - start
            start = stop
    return totals


def _without_overlap(periods: Iterable[_Period]) -> Iterator[_Period]:
    reached: datetime | None = None
    for start, end in sorted(periods):
        if start < end:
            yield max(start, reached or start), end
            reached = max(end, reached or end)


def _midnight(day: date) -> datetime:
    return from_wall_clock(datetime.combine(day, time()))
