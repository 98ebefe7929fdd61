"""`LocalCommands` for a program that holds the whole box. The box's own parts use `integrations`."""

from steuerbox.integrations import local_commands
from steuerbox.runtime.box import Box


class LocalCommands(local_commands.LocalCommands):
    def __init__(self, box: Box, source: str) -> None:
        super().__init__(box.controller, source)


def withdraw_commands(box: Box, source: str) -> None:
    """For a source that is no longer configured, since its commands would outlast it."""
    LocalCommands(box, source).withdraw()
