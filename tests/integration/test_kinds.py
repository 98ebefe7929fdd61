import os
import subprocess
import sys

from tests.support import ROOT

SAMPLE = """
import asyncio, socket, subprocess
import pytest

@pytest.fixture(scope="module")
def service():
    subprocess.run(["true"])

def test_pure():
    asyncio.run(asyncio.sleep(0))

def test_listens():
    socket.create_server(("127.0.0.1", 0)).close()

def test_has_a_process(service):
    pass
"""


def test_the_slow_kinds_go_first_and_a_unit_test_fails_if_it_starts_a_service(tmp_path):
    (tmp_path / "pytest.ini").write_text("[pytest]\naddopts = --import-mode=importlib")
    for kind in "unit", "integration", "system":
        (tmp_path / "tests" / kind).mkdir(parents=True)
        (tmp_path / "tests" / kind / "test_it.py").write_text(SAMPLE)
    (tmp_path / "kinds.py").symlink_to(ROOT / "tests" / "kinds.py")
    output = subprocess.run(
        [sys.executable, "-m", "pytest", "-p", "kinds"],
        cwd=tmp_path,
        env=os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PY_COLORS": "0"},
        capture_output=True,
        text=True,
        check=False,
    ).stdout
    assert [line.split()[:2] for line in output.splitlines() if line.startswith("tests/")] == [
        ["tests/system/test_it.py", "..."],
        ["tests/integration/test_it.py", "..."],
        ["tests/unit/test_it.py", ".FE"],
    ]
    assert "move it to tests/integration: socket.bind" in output
