import asyncio
import re
import shutil
import socket
import subprocess
import sys
import zipfile

import pytest

from steuerbox.runtime import controller as runtime
from tests.rigs.box import rig  # noqa: F401
from tests.support import ROOT, program

DEPLOY = ROOT / "deploy"
UNITS = sorted((DEPLOY / "systemd").glob("steuerbox*"))
PACKAGES = {"web": "steuerbox_web"} | {
    name: name for name in ("clscore", "clslab", "emt_backend", "steuerbox")
}


def run(*command, **options):
    return subprocess.run(command, capture_output=True, text=True, check=False, **options)


def test_the_scripts_are_clean():
    done = run(program("shellcheck"), "-x", "install", "build-offline-bundle", "system/steuerbox", cwd=DEPLOY)
    assert done.returncode == 0, done.stdout


def test_the_installer_places_every_file():
    placed = re.findall(r"^(systemd?/\S+) +\d+ /", (DEPLOY / "install").read_text(), re.MULTILINE)
    assert {DEPLOY / name for name in placed} == {*UNITS, *(DEPLOY / "system").iterdir()}


def test_systemd_takes_the_units(tmp_path):
    for unit in UNITS:  # the programs are not installed here
        (tmp_path / unit.name).write_text(re.sub(r"(?m)^(Exec\w+=)\S+", r"\1/bin/true", unit.read_text()))
    done = run(program("systemd-analyze"), "verify", "--man=no", "--recursive-errors=no", *tmp_path.iterdir())
    assert (done.returncode, [line for line in done.stderr.splitlines() if "steuerbox" in line]) == (0, [])


@pytest.mark.parametrize(
    "unit", [each for each in UNITS if each.suffix == ".service"], ids=lambda unit: unit.name
)
def test_the_services_are_hardened(unit):
    done = run(program("systemd-analyze"), "security", "--offline=true", "--threshold=25", unit)
    assert done.returncode == 0, done.stdout + done.stderr


async def test_the_control_cycle_feeds_the_watchdog(rig, tmp_path, monkeypatch):
    monkeypatch.setattr(runtime, "CYCLE_S", 0.05)
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
    monkeypatch.setenv("WATCHDOG_USEC", "100000")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.setblocking(False)
        async with rig.box(), asyncio.timeout(30):
            for _ in range(3):
                assert await asyncio.get_running_loop().sock_recv(systemd, 100) == b"READY=1\nWATCHDOG=1"


def test_the_wheel_holds_every_file_of_the_packages(tmp_path):
    for name in PACKAGES:
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in "pyproject.toml", "README.md", "LICENSE":
        shutil.copy(ROOT / name, tmp_path)
    wanted = {
        f"{package}/{path.relative_to(tmp_path / name)}"
        for name, package in PACKAGES.items()
        for path in (tmp_path / name).rglob("*")
        if path.is_file()
    }
    done = run(sys.executable, "-c", "from setuptools.build_meta import *; build_wheel('dist')", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    with zipfile.ZipFile(next((tmp_path / "dist").glob("*.whl"))) as wheel:
        assert "steuerbox_web/static/kit.css" in wanted
        assert wanted - set(wheel.namelist()) == set()
