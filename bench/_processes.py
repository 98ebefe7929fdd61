"""Runs a whole command, and takes its CPU time and peak memory from the kernel."""

import json
import os
import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from bench._real_data import ROOT
from clscore.errors import Failure

_EMHASS = "emhass==0.18.7"

# A child's peak memory starts at its parent's, so a small process of its own starts the command.
_MEASURE = """
import os, sys
_, status, used = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
print(f"\\n{used.ru_utime + used.ru_stime} {used.ru_maxrss / 1024}")
sys.exit(os.waitstatus_to_exitcode(status))
"""


class Run(NamedTuple):
    result: Any
    """The JSON that the command printed."""
    cpu_s: float
    peak_mib: float


def measure(*command: str | Path) -> Run:
    # Idle BLAS threads would add to both sides' CPU time.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    arguments = [sys.executable, "-S", "-c", _MEASURE, *map(str, command)]
    done = subprocess.run(arguments, capture_output=True, text=True, env=environment, check=False)
    if done.returncode:
        raise Failure(f"{command[1]} failed: {done.stderr[-500:]}")
    *_, printed, used = filter(None, done.stdout.splitlines())
    return Run(json.loads(printed), *map(float, used.split()))


def plan_job(job: Path) -> Run:
    return measure(sys.executable, "-m", "steuerbox", "plan", job, "--json")


def emhass_python(folder: Path | None) -> Path:
    """Installs EMHASS, about 1 GB, in a venv of its own, unless one is given."""
    folder = folder or ROOT / ".venv" / "emhass"
    python = folder / "bin" / "python"
    if not (folder / "bin" / "emhass").exists():
        print(f"Installing {_EMHASS} in {folder} ...", file=sys.stderr)
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", _EMHASS], check=True)
    return python
