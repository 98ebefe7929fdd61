"""The `clslab` command. Each module here adds its commands in `register(app)`."""

from clscore.cli import run_commands
from clscore.garbage import collect_seldom


def main() -> None:
    collect_seldom()
    run_commands(__name__, "clslab", "The lab: a simulated gateway, devices and cars.")
