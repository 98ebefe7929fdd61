"""The code of release 0.1.0, taken from the repository's own history."""

import atexit
import functools
import os
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).absolute().parents[2]
COMMIT = "8942d6f"


@dataclass(frozen=True)
class Code:
    """A source tree, and how to start a process that runs it whatever else is installed."""

    folder: Path

    @property
    def environment(self):
        """To be laid over os.environ."""
        # web/ is imported as steuerbox_web, so it needs a link under that name.
        return {"PYTHONPATH": f"{self.folder}{os.pathsep}{_linked_web(self.folder)}"}

    def run(self, *arguments, timeout=120, environment=None, **options):
        """`python <arguments>` with this code; -P keeps the working directory from standing in for it."""
        command = [sys.executable, "-P", *map(str, arguments)]
        environment = os.environ | self.environment | (environment or {})
        return subprocess.run(
            command, env=environment, capture_output=True, text=True, timeout=timeout, check=False, **options
        )


TODAY = Code(ROOT)


@functools.cache
def released(commit=COMMIT):
    """Unpacked once for each process, so treat it as read-only. In CI a missing history fails the test."""
    try:
        archive = subprocess.run(["git", "-C", ROOT, "archive", commit], capture_output=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        reason = f"needs git, and commit {commit} in the checkout's history"
        (pytest.fail if os.environ.get("CI") else pytest.skip)(reason)
    folder = _temporary_folder()
    subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
    return Code(folder)


@functools.cache
def _linked_web(tree):
    folder = _temporary_folder()
    (folder / "steuerbox_web").symlink_to(tree / "web")
    return folder


def _temporary_folder():
    folder = Path(tempfile.mkdtemp(prefix="steuerbox-compat-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return folder
