"""Sees each command through to its receipt: sending again, catching up after a `Hello`, and expiry."""

from collections.abc import Mapping
from datetime import datetime

from clscore.messages import topics
from clscore.messages.base import MessageError
from clscore.messages.commands import TIME_TOPIC, BackendTime, Function, Outcome, Party, Receipt
from clscore.messages.sync import Hello
from emt_backend.boxes.inbound import log_dropped
from emt_backend.boxes.presence import request_hello
from emt_backend.commands import tables as store
from emt_backend.commands.orders.base import decoded
from emt_backend.commands.tables import StoredCommand
from emt_backend.core.fleet import Arrival, Fleet, Work


def register(fleet: Fleet) -> None:
    fleet.on(topics.RECEIPT, _decode_receipt, _store_receipts)
    fleet.on(topics.HELLO, Hello.decode, _catch_up)
    fleet.every(fleet.timing.tick, lambda: fleet.transact(_expire_and_resend))


def _decode_receipt(payload: bytes) -> Receipt:
    receipt = Receipt.decode(payload)
    if receipt.outcome == Outcome.PENDING:
        raise MessageError("outcome: a box cannot answer pending")
    return receipt


def _store_receipts(work: Work, arrivals: list[Arrival[Receipt]]) -> None:
    box_ids = {arrival.box_id for arrival in arrivals}
    steps = store.last_steps(work.connection, box_ids, {arrival.message.command_id for arrival in arrivals})
    for arrival in arrivals:
        step = steps.get((arrival.box_id, arrival.message.command_id))
        # These are acknowledged all the same, or the box would repeat them for ever.
        if step is None:
            log_dropped(arrival.box_id, arrival.topic, "the command was not sent to this box")
        elif arrival.message.step < step:
            log_dropped(arrival.box_id, arrival.topic, "it is older than the last receipt")
    store.record_receipts(work.connection, [(arrival.box_id, arrival.message) for arrival in arrivals])


def _expire_and_resend(work: Work) -> None:
    # A box that missed a command may still obey one that it ended; its Hello will show that.
    request_hello(work, store.expire(work.connection, work.now))
    for command in store.due_commands(work.connection, work.now):
        # Waiting as long as the command is old doubles the pause each time.
        pause = min(max(work.now - command.issued_at, work.timing.answer), work.timing.longest_resend)
        for box_id in store.claim_resend(work.connection, command.id, work.now, work.now + pause):
            work.send(box_id, command.topic, command.payload)


def _catch_up(work: Work, arrivals: list[Arrival[Hello]]) -> None:
    hellos = {arrival.box_id: arrival.message for arrival in arrivals}
    for box_id in hellos:
        work.send(box_id, TIME_TOPIC, BackendTime(at=work.now).encode())
    held = {(box_id, command_id) for box_id, hello in hellos.items() for command_id in hello.commands}
    wanted = store.open_for(work.connection, hellos, work.now)
    missing = (wanted | _enders(work, held - wanted)) - held
    commands = store.commands_by_id(work.connection, {command_id for _, command_id in missing})
    for box_id, command_id in sorted(missing, key=lambda pair: _turn(commands[pair[1]])):
        work.send(box_id, commands[command_id].topic, commands[command_id].payload)


def _turn(command: StoredCommand) -> tuple[bool, bool, datetime]:
    """A box takes one command at a time, and red must not wait behind a hundred schedules."""
    return command.party != Party.GRID, command.kind == Function.SCHEDULE, command.issued_at


def _enders(work: Work, outdated: set[tuple[str, str]]) -> set[tuple[str, str]]:
    """For commands that boxes still obey, the ones that ended them, even if those are over by now.

    Otherwise a box that was away for the whole of a short yellow would keep the red before it for ever.
    """
    if not outdated:
        return set()
    box_ids, command_ids = (set(column) for column in zip(*outdated, strict=True))
    successors = store.successors(work.connection, box_ids, command_ids)
    commands = store.commands_by_id(work.connection, command_ids | set(successors.values()))
    return {
        (box_id, ender)
        for box_id, command_id in outdated
        for ender in _shortest_chain(box_id, command_id, successors, commands)
    }


def _shortest_chain(
    box_id: str,
    held_id: str,
    successors: Mapping[tuple[str, str], str],
    commands: Mapping[str, StoredCommand],
) -> list[str]:
    """Leaves out what came and went meanwhile, so that the box does not act on it for a moment."""
    chain = [held_id]
    while successor := successors.get((box_id, chain[-1])):
        while len(chain) > 1 and _supersedes(commands[successor], commands[chain[-2]]):
            chain.pop()
        chain.append(successor)
    return chain[1:]


def _supersedes(new: StoredCommand, old: StoredCommand) -> bool:
    return decoded(new.kind, new.payload).supersedes(decoded(old.kind, old.payload))
