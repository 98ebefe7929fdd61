"""The `clslab` command. Each module here adds its commands in `register(app)`."""

from clscore.cli import run_commands


def main() -> None:
    run_commands(__name__, "clslab", "The lab: a simulated gateway, devices and cars.")
