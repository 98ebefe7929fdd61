"""The `steuerbox` command."""

from clscore.cli import run_commands
from clscore.profiles import commands as profiles
from steuerbox.cli import (
    certificates,
    device,
    doctor,
    meter,
    metrology,
    password,
    plan,
    release,
    run,
    safe_limit,
    setup,
    tunnel,
    verify,
)

COMMANDS = (
    certificates.register,
    device.register,
    doctor.register,
    meter.register,
    metrology.register,
    password.register,
    plan.register,
    profiles.register,
    release.register,
    run.register,
    safe_limit.register,
    setup.register,
    tunnel.register,
    verify.register,
)


def main() -> None:
    run_commands("steuerbox", "The control box behind a smart meter gateway.", COMMANDS)
