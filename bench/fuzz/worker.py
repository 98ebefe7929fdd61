"""Fuzzes one target in this process. It goes on after a finding, and keeps the shortest input of each."""

import gc
import json
import logging
import os
import random
import resource
import signal
import sys
import tempfile
import time
import traceback
from collections import deque
from pathlib import Path
from types import FrameType, FunctionType

import atheris

from bench._real_data import ROOT
from bench.fuzz.mutation import with_awkward_value
from bench.fuzz.target import FINDINGS, Target, all_targets

OUTPUT, RESULT = "output.log", "result.json"

_MOST_CPU_S = 5.0
_MOST_GROWTH_KIB = 200 * 1024
_ROOM_BYTES = 16 * 1024
_PACKAGES = ("clscore", "clslab", "emt_backend", "steuerbox", "steuerbox_web", "open61850", "pymodbus")


class Hang(BaseException):
    """No Exception, so that the parser cannot catch it."""


class Campaign:
    def __init__(self, target: Target, seeds: list[bytes], seconds: float, result: Path) -> None:
        self._target = target
        self._seeds, self._lately_accepted = seeds, deque(seeds, maxlen=200)
        self._result = result
        self._ends_s = time.process_time() + seconds
        self._tried = self._accepted = 0
        self._found: dict[str, tuple[bytes, str]] = {}

    def feed(self, data: bytes) -> None:
        self._tried += 1
        peak_kib = _peak_kib()
        try:
            signal.setitimer(signal.ITIMER_PROF, _MOST_CPU_S)
            if self._target.accepts(data):
                self._accepted += 1
                self._lately_accepted.append(data)
            signal.setitimer(signal.ITIMER_PROF, 0)
        except (Exception, Hang) as error:
            signal.setitimer(signal.ITIMER_PROF, 0)
            self._keep(f"{type(error).__name__}-in-{_place(error)}", data, f"{error!a:.150}")
        if (growth_kib := _peak_kib() - peak_kib) > _MOST_GROWTH_KIB:
            self._keep("memory", data, f"took {growth_kib // 1024} MiB")
        if time.process_time() > self._ends_s:
            self._end()

    def mutate(self, data: bytes, longest: int, seed: int) -> bytes:
        """libFuzzer's corpus soon holds little but broken syntax, so half begin at an accepted input."""
        chance, mutated = random.Random(seed), None
        if chance.random() < 0.5:
            data = chance.choice(self._seeds if chance.random() < 0.4 else self._lately_accepted)
        if chance.random() < 0.7:
            mutated = with_awkward_value(data, chance)
        return bytes(atheris.Mutate(data[:longest], longest)) if mutated is None else mutated[:longest]

    def _keep(self, kind: str, data: bytes, cause: str) -> None:
        if kind not in self._found or len(data) < len(self._found[kind][0]):
            self._found[kind] = data, cause

    def _end(self) -> None:
        lines = []
        for kind, (data, cause) in self._found.items():
            path = self._free_path(kind, data)
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(data)
            lines.append(f"{path.relative_to(ROOT)}: {cause}")
        self._result.write_text(json.dumps([self._tried, self._accepted, lines]))
        # libFuzzer's own limit is wall time, and it takes any other way out for a crash.
        os._exit(0)

    def _free_path(self, kind: str, data: bytes) -> Path:
        path, number = FINDINGS / self._target.name / kind, 1
        while path.exists() and path.read_bytes() != data:
            number += 1
            path = path.with_name(f"{kind}-{number}")
        return path


def _peak_kib() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _place(error: BaseException) -> str:
    """The innermost of the project's own functions."""
    frames = traceback.extract_tb(error.__traceback__)
    ours = [each for each in frames if each.filename.startswith(str(ROOT)) and ".venv" not in each.filename]
    last = next((each for each in reversed(ours) if each.filename != __file__), frames[-1])
    return f"{Path(last.filename).stem}.{last.name.strip('<_>')}"


def _interrupt(number: int, frame: FrameType | None) -> None:
    raise Hang(f"more than {_MOST_CPU_S:g} s of CPU")


def _instrument_what_runs(target: Target, seeds: list[bytes]) -> None:
    """Every function of the modules that the seeds reach. Instrumenting all would take minutes."""
    files: set[str] = set()
    sys.setprofile(lambda frame, event, value: files.add(frame.f_code.co_filename))
    for data in seeds:
        target.feed(data)
    sys.setprofile(None)
    for each in gc.get_objects():
        is_reached = type(each) is FunctionType and each.__code__.co_filename in files
        if is_reached and str(each.__module__).partition(".")[0] in _PACKAGES:
            atheris.instrument_func(each)


def fuzz(name: str, seconds: float, seed: int, folder: Path) -> None:
    """Ends the process. All but the findings stays in `folder`."""
    os.dup2(os.open(folder / OUTPUT, os.O_WRONLY | os.O_CREAT), sys.stderr.fileno())
    tempfile.tempdir = str(folder)
    logging.disable(logging.WARNING)
    target, corpus = all_targets()[name], folder / "corpus"
    corpus.mkdir()
    seeds = target.seeds()
    for data in seeds:
        target.feed(data)  # so that imports and caches do not count as reached
    _instrument_what_runs(target, seeds)
    gc.freeze()
    for number, data in enumerate([*seeds, *map(Path.read_bytes, target.findings())]):
        (corpus / str(number)).write_bytes(data)
    signal.signal(signal.SIGPROF, _interrupt)
    longest = _ROOM_BYTES + max(map(len, seeds))
    flags = f"-seed={seed}", f"-max_len={longest}", "-timeout=300", "-verbosity=0", "-reload=0"
    arguments = [name, str(corpus), f"-artifact_prefix={folder}/fatal-", *flags]
    campaign = Campaign(target, seeds, seconds, folder / RESULT)
    atheris.Setup([*arguments, "-mutate_depth=1"], campaign.feed, custom_mutator=campaign.mutate)
    atheris.Fuzz()
