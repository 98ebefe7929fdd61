"""A test's kind is its folder below tests/. This plugin orders the kinds and keeps services out of unit."""

import sys
from pathlib import Path

import pytest

# The longest go first, so that no worker is left alone with one at the end.
_ORDER = ("system", "compat", "integration", "unit")
_SERVICE_EVENTS = {
    "os.fork",
    "os.posix_spawn",
    "os.system",
    "socket.bind",
    "socket.connect",
    "subprocess.Popen",
}
_seen = []


def _kind(item):
    folders = Path(item.nodeid.partition("::")[0]).parts
    return folders[1] if len(folders) > 2 else None


def _note(event, arguments):
    if event in _SERVICE_EVENTS:
        _seen.append(f"{event} {arguments[1:2]}")


def pytest_configure():
    sys.addaudithook(_note)


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: _ORDER.index(_kind(item)) if _kind(item) in _ORDER else len(_ORDER))


@pytest.hookimpl(wrapper=True)
def _without_services(item):
    # Judged afterwards: an exception at the call might be swallowed, or leave half a service behind.
    _seen.clear()
    result = yield
    if _seen and _kind(item) == "unit" and not item.config.getoption("postgresql", False):
        reason = (
            f"a unit test starts no process and opens no socket; move it to tests/integration: {_seen[0]}"
        )
        pytest.fail(reason, pytrace=False)
    return result


pytest_runtest_setup = pytest_runtest_call = _without_services
