"""The `emt-backend` command."""

from clscore.cli import run_commands
from clscore.garbage import collect_seldom
from clscore.profiles import commands as profiles
from emt_backend.cli import access, backup, certificates, enrol, forecast, init, prices, run

COMMANDS = (
    access.register,
    backup.register,
    certificates.register,
    enrol.register,
    forecast.register,
    init.register,
    prices.register,
    profiles.register,
    run.register,
)


def main() -> None:
    collect_seldom()
    run_commands("emt-backend", "The backend that steers a fleet of control boxes.", COMMANDS)
