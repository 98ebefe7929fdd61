"""The `steuerbox` command. Each module here adds its commands in `register(app)`."""

from clscore.cli import run_commands


def main() -> None:
    run_commands(__name__, "steuerbox", "The control box behind a smart meter gateway.")
