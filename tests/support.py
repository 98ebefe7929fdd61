"""Helpers for every test: real programs, shared data, free ports, and waiting for conditions."""

import asyncio
import contextlib
import importlib
import inspect
import io
import logging
import os
import shutil
import ssl
import subprocess
import sys
import time
from pathlib import Path

import httpx
import pytest

from clslab.demo.client import CONNECTION_REUSE
from clslab.demo.ports import free_ports

ROOT = Path(__file__).absolute().parent.parent
_UNPACKED = Path(sys.prefix) / "debian" / "usr"
# Otherwise httpx reads all public authorities for each client.
_TRUSTS_NOBODY = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)


def shared_data(name):
    path = ROOT.parent / "shared" / "data" / name
    if not path.exists():
        pytest.skip(f"needs the real data in ../shared/data/{name}")
    return path


def program(name):
    """The path of a program from tests/debian-*.txt. In CI a missing one fails the test."""
    path = shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin:{_UNPACKED}/sbin:{_UNPACKED}/bin")
    if path is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs the program {name}")
    return path


def run_command(package, *arguments, timeout=120):
    command = [sys.executable, "-m", package, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=timeout, check=False)


def run_here(package, *arguments):
    """`run_command` in this process, which spares the imports. For commands that end by themselves."""
    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        pytest.MonkeyPatch.context() as patch,
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        patch.setattr(sys, "argv", [package, *map(str, arguments)])
        patch.setattr(logging.root, "handlers", [])  # so that the command sets up its own, on stderr
        try:
            importlib.import_module(f"{package}.cli").main()
        except SystemExit as ending:
            code = ending.code or 0
    return subprocess.CompletedProcess(arguments, code, out.getvalue(), err.getvalue())


def http_client(url="", **options):
    """For plain HTTP on loopback."""
    usual = {"timeout": 30, "trust_env": False, "verify": _TRUSTS_NOBODY, "limits": CONNECTION_REUSE}
    return httpx.Client(base_url=url, **usual | options)


def free_port():
    """For TCP and UDP. Neither another test process nor an outgoing connection can take it meanwhile."""
    return next(free_ports())


def wait_for(condition, timeout=30):
    """Returns the first true result of `condition`."""
    began = time.monotonic()
    while True:
        asked = time.monotonic()
        if result := condition():
            return result
        assert time.monotonic() < began + timeout, _timed_out(condition, timeout)
        time.sleep(_pause_s(began, asked))


async def eventually(condition, timeout=30):
    """`wait_for` inside the event loop; the condition may be a coroutine function."""
    began = time.monotonic()
    while True:
        asked, result = time.monotonic(), condition()
        if result := await result if inspect.isawaitable(result) else result:
            return result
        assert time.monotonic() < began + timeout, _timed_out(condition, timeout)
        await asyncio.sleep(_pause_s(began, asked))


def _pause_s(began, asked):
    """Asking often would slow down what we are waiting for, the more so if each question is costly."""
    now = time.monotonic()
    return min(0.3, max(0.01, (now - began) / 8, (now - asked) * 6))


def _timed_out(condition, timeout):
    return f"{getattr(condition, '__qualname__', condition)} did not come true within {timeout} s"
