"""Fuzzes the project's parsers with atheris, each in a process of its own. See docs/lab.md."""

import argparse
import json
import multiprocessing
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from bench._real_data import ROOT
from bench.fuzz.target import FINDINGS, all_targets
from clscore.errors import Failure

_ATHERIS = "atheris==3.0.0"


def main(arguments: list[str]) -> int:
    names = list(all_targets())
    parser = argparse.ArgumentParser(prog="./run bench fuzz", description=__doc__)
    parser.add_argument("targets", nargs="*", metavar="target", help=f"all, or some of: {', '.join(names)}")
    parser.add_argument("--seconds", type=float, default=20, help="of CPU time for each")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args(arguments)
    if unknown := set(options.targets) - set(names):
        parser.error(f"there is no target {min(unknown)!r}; choose from: {', '.join(names)}")
    if not 0 < options.seconds <= 86400 or not 0 < options.seed < 2**31:
        parser.error("--seconds must be above 0 and at most 86400, and --seed from 1 to 2147483647")
    _install_atheris()
    print(f"{'Target':18}{'inputs':>10}{'accepted':>10}{'findings':>10}", flush=True)
    inputs = findings = 0
    for name in options.targets or names:
        tried, accepted, found = _fuzz(name, options.seconds, options.seed)
        print(f"{name:18}{tried:10}{accepted:10}{len(found):10}", *found, sep="\n    ", flush=True)
        inputs, findings = inputs + tried, findings + len(found)
    print(f"{inputs:,} inputs, {findings} findings")
    return int(findings > 0)


def _install_atheris() -> None:
    if find_spec("atheris") is None:
        print(f"Installing {_ATHERIS} ...", file=sys.stderr)
        if subprocess.run([sys.executable, "-m", "pip", "install", "-q", _ATHERIS], check=False).returncode:
            raise Failure("atheris could not be installed; it has wheels only for Linux on x86-64")


def _fuzz(name: str, seconds: float, seed: int) -> tuple[int, int, list[str]]:
    from bench.fuzz.worker import OUTPUT, RESULT, fuzz

    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        # libFuzzer never returns, so it needs a process. A fork need not import everything again.
        worker = multiprocessing.get_context("fork").Process(target=fuzz, args=(name, seconds, seed, folder))
        worker.start()
        worker.join()
        if (folder / RESULT).exists():
            tried, accepted, found = json.loads((folder / RESULT).read_text())
            return tried, accepted, found
        # libFuzzer has ended a process that Python could not interrupt, and has kept the input.
        for artifact in folder.glob("fatal-*"):
            kept = FINDINGS / name / artifact.name[:20]
            kept.parent.mkdir(parents=True, exist_ok=True)
            kept.write_bytes(artifact.read_bytes())
            return 0, 0, [f"{kept.relative_to(ROOT)}: ended the process"]
        output = (folder / OUTPUT).read_text(errors="replace")
        raise Failure(f"the target {name} did not run:\n{output[-2000:]}")
