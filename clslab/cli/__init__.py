"""The `clslab` command."""

from clscore.cli import run_commands
from clscore.garbage import collect_seldom
from clslab.cli import demo, gateway, gwa, hardware, pki, replay, simulate

COMMANDS = (
    demo.register,
    gateway.register,
    gwa.register,
    hardware.register,
    pki.register,
    replay.register,
    simulate.register,
)


def main() -> None:
    collect_seldom()
    run_commands("clslab", "The lab: a simulated gateway, devices and cars.", COMMANDS)
