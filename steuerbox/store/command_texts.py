"""The JSON of the held commands. A command can be large and never changes, so each is written out once."""

from collections.abc import Iterable, Sequence

from pydantic import TypeAdapter

from clscore.messages.commands import Command, GridStateCommand, Light
from steuerbox.model.commands import HeldCommand

_HELD = TypeAdapter(HeldCommand)


class CommandTexts:
    def __init__(self, held: Iterable[HeldCommand]) -> None:
        self._texts = {each.command.id: (each.command, each.command.encode()) for each in held}

    def entry(self, held: HeldCommand, gap: bytes = b"") -> bytes:
        command = held.command
        known = self._texts.get(command.id)
        if known is None or known[0] is not command:
            known = self._texts[command.id] = command, command.encode()
        notes = _HELD.dump_json(held, exclude={"command"})
        return b"".join([b'{"command":', gap, known[1], gap, b",", notes[1:]])

    def listed(self, held: Sequence[HeldCommand]) -> bytes:
        """Each command has a line to itself, for `without_known`. Those that are not listed are forgotten."""
        entries = b",".join([self.entry(each, b"\n") for each in held])
        self._texts = {each.command.id: self._texts[each.command.id] for each in held}
        return b"[%b]" % entries

    def without_known(self, content: bytes) -> tuple[bytes, dict[str, Command]]:
        """Spares reading a command twice: a small one with its id takes its place, to be swapped back."""
        by_text = {text: command for command, text in self._texts.values()}
        lines, known = content.split(b"\n"), {}
        for number, line in enumerate(lines):
            if (command := by_text.get(line)) is not None:
                known[command.id] = command
                stand_in = GridStateCommand(id=command.id, issued_at=command.issued_at, state=Light.RED)
                lines[number] = stand_in.encode()
        return b"\n".join(lines), known
