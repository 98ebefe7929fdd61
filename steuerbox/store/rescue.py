"""What is left of a stored command or moment that no longer validates.

Leaving such an entry out would lift a limit, so every doubt is settled towards the stricter side. A command
that is whole goes on, whatever became of the notes around it. Any other gives way to a safe limit, under a
source of its own: there it can tighten what the others ask, and never outrank them.
"""

import contextlib
import hashlib
import json
import re
from datetime import UTC, datetime
from typing import Any, TypeVar

from pydantic import TypeAdapter, ValidationError

from clscore.messages.commands import (
    Command,
    Function,
    FunctionCommand,
    GridStateCommand,
    Level,
    Party,
    Target,
)
from steuerbox.model.commands import BACKEND, HeldCommand, TriggerState

T = TypeVar("T")

_SAFE = "safe-"
_EPOCH = datetime.fromtimestamp(0, UTC)
_IS_CLOSED = re.compile(r'"is_open": ?false')
# Without one of these a command asks for the same, only for longer or with less weight.
_DISPENSABLE = {"v", "sender", "party", "start", "until", "priority"}


def fields_of(value: object) -> dict[str, Any]:
    """Of a JSON object or its text. Empty for anything else."""
    if isinstance(value, str | bytes):
        with contextlib.suppress(ValueError, RecursionError):
            value = json.loads(value)
    return value if isinstance(value, dict) else {}


def read_as(kind: type[T], value: object) -> T | None:
    with contextlib.suppress(ValidationError):
        return TypeAdapter(kind).validate_json(json.dumps(value))
    return None


def rescued_commands(key: str, text: str, now: datetime) -> list[HeldCommand]:
    """What holds in place of an entry. `now` is the last time that is known to have passed."""
    fields = fields_of(text)
    asked, source = fields_of(fields.get("command")), read_as(str, fields.get("source"))
    if source is not None and source.startswith(_SAFE):
        source = None  # or a safe limit might go on without what lets it end
    whole = _without_faults(HeldCommand, {"received_at": now.isoformat()}, fields, set(fields) - {"command"})
    if whole is not None and source is not None:
        return [whole]
    if _IS_CLOSED.search(text) or asked.get("kind") == Function.REVOKE:
        return []
    own = {"id": "safe", "issued_at": now.isoformat()}
    kind = GridStateCommand if asked.get("kind") == "grid-state" else FunctionCommand
    command = _without_faults(kind, {}, asked | own, _DISPENSABLE)
    lost = source or BACKEND, read_as(str, asked.get("id")) or key
    return [_safe_limit(each, lost, now) for each in ([command] if command else _stops(asked, now))]


def rescued_circumstances(fields: dict[str, Any]) -> TriggerState:
    """A silence of unknown length counts as long, and a ramp that is lost begins anew."""
    strictest = {"grid_w": 0.0, "silent_since": _EPOCH.isoformat()}
    if read_as(TriggerState, {"release": fields.get("release", "missing")}) is None:
        fields = fields | {"grid_w": 0.0}
    return _without_faults(TriggerState, strictest, fields, set(fields)) or TriggerState()


def _without_faults(kind: Any, defaults: dict[str, Any], fields: dict[str, Any], may_go: set[str]) -> Any:
    """Validates, and lets those of `may_go` that are at fault fall back to their defaults. Else None."""
    adapter = TypeAdapter(kind)
    try:
        return adapter.validate_json(json.dumps(defaults | fields))
    except ValidationError as error:
        faulty = {step for each in error.errors() for step in each["loc"][:1]}
    rest = {name: value for name, value in fields.items() if name not in faulty & may_go}
    with contextlib.suppress(ValidationError):
        return adapter.validate_json(json.dumps(defaults | rest))
    return None


def _stops(asked: dict[str, Any], now: datetime) -> list[Command]:
    """The strictest that the command can have asked for, within what is known of its target and its end."""
    target = Target.CONSUMPTION if asked.get("kind") == "grid-state" else read_as(Target, asked.get("target"))
    until = read_as(datetime, asked.get("until"))
    is_market = asked.get("party") == Party.MARKET
    return [
        FunctionCommand(
            id="safe",
            issued_at=now,
            kind=Function.FAILSAFE if asked.get("kind") == Function.FAILSAFE else Function.DIRECT,
            party=Party.MARKET if is_market and not each.is_relay else Party.GRID,
            target=each,
            level=Level(closed=True) if each.is_relay else Level(limit_w=0),
            until=until if until and until.tzinfo else None,
        )
        for each in ([target] if target else [Target.CONSUMPTION, Target.FEED_IN])
    ]


def _safe_limit(command: Command, lost: tuple[str, str], now: datetime) -> HeldCommand:
    # The same at each start, so that a card that takes no writes does not pile them up.
    name = _SAFE + hashlib.sha256(ascii((lost[1], command.target.value)).encode()).hexdigest()[:16]
    command = command.model_copy(update={"id": name, "sender": "the box, for an unreadable command"})
    if isinstance(command, FunctionCommand):
        command = command.model_copy(update={"priority": 0})  # on a relay, any other command wins
    return HeldCommand(command, now, name, wants_receipts=False, stands_in_for=lost)
