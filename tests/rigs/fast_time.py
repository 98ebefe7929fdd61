"""A clock that jumps to the event loop's next timer whenever no socket has anything to do.

It suits tests whose peers all live in that loop: on loopback, what was sent can be read at once.
"""

import asyncio
import time

import pytest


@pytest.fixture
async def fast_time(monkeypatch):
    selector = asyncio.get_running_loop()._selector
    select, wall_lead_s, now = selector.select, time.time() - time.monotonic(), time.monotonic()

    def skip_idle_time(timeout):
        nonlocal now
        events = select(0 if timeout is not None else None)
        if timeout and not events:
            now += timeout
        return events

    monkeypatch.setattr(selector, "select", skip_idle_time)
    monkeypatch.setattr(time, "monotonic", lambda: now)
    monkeypatch.setattr(time, "time", lambda: now + wall_lead_s)
    # The kernel's stamps know nothing of this clock.
    monkeypatch.setattr("clslab.devices.keba.server._arrival", lambda stamps: now)
