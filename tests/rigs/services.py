"""Fixtures for tests that run drivers and simulators in their own event loop."""

import asyncio
import itertools
import os
from contextlib import suppress

import pytest

_nets = itertools.count()


@pytest.fixture
async def start():
    """Runs an object's `run()` until the test ends; its exceptions, and those of callbacks, fail the test."""
    tasks, errors = [], []

    def record(loop, context):
        if "handle" in context:
            errors.append(context)

    def start(service):
        tasks.append(asyncio.create_task(service.run()))
        return service

    asyncio.get_running_loop().set_exception_handler(record)
    yield start
    for task in reversed(tasks):
        task.cancel()
        with suppress(asyncio.CancelledError):
            await task
    assert errors == []


@pytest.fixture
def loopback_net():
    """The first three bytes of addresses of this test's own, for protocols with a fixed port."""
    number = (os.getpid() * 4 + next(_nets) % 4) % 50_000
    return f"127.{1 + number // 250}.{number % 250}"


@pytest.fixture
async def lab(fast_time, start, tmp_path):
    from tests.rigs.modbus import Lab

    return Lab(start, tmp_path)
