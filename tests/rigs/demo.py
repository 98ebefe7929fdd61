"""The demo for tests. With `demo` imported in a conftest.py, each module gets one, with its DEMO_FLAGS."""

import contextlib
from datetime import timedelta

import httpx
import pytest

from clscore.times import utc_now
from clslab.demo.client import running_demo
from tests.support import wait_for


@pytest.fixture(scope="module")
def demo(request, tmp_path_factory):
    with running_demo(tmp_path_factory.mktemp("demo"), *getattr(request.module, "DEMO_FLAGS", ())) as running:
        yield running


def until(condition, timeout=60):
    """`wait_for`, for processes that may be restarting."""

    def answered():
        with contextlib.suppress(httpx.TransportError):
            return condition()

    answered.__qualname__ = f"the condition in line {condition.__code__.co_firstlineno}"
    return wait_for(answered, timeout)


def garage(demo, box=0):
    """What the wallbox really does."""
    return demo.site(box)["chargers"]["garage"]


def start_charge(demo, box=0, **changes):
    """Plugs a car in, if none is there, and returns the charge as the box shows it."""
    if not garage(demo, box)["plugged"]:
        demo.handle("chargers/garage/plug", box)
        until(lambda: demo.status(box)["chargers"]["garage"]["charge"])
    wish = {
        "vehicle": "generic",
        "mode": "fast",
        "min_range_km": 0,
        "target_range_km": 200,
        "departure": (utc_now() + timedelta(hours=12)).isoformat(),
    }
    demo.boxes[box].post("/api/v1/chargers/garage/charge", wish | changes)
    return until(lambda: demo.status(box)["chargers"]["garage"]["charge"])


def apply_light(demo, state, box=0, **fields):
    """Sets one box's light, and waits for the receipt that its devices have confirmed it."""
    command = demo.set_light(state, boxes=[demo.boxes[box].id], **fields)
    until(lambda: demo.receipt(command, box) == "applied")
    return command
