"""`steuerbox run` as the service's unit starts it, and hardware for tests that are not async."""

import asyncio
import contextlib
import os
import re
import socket
import subprocess
import sys
import threading
import time

import httpx

from clslab.demo.client import CONNECTION_REUSE
from steuerbox.cli.run import _serve_until_changed
from steuerbox.setup.draft import Draft
from steuerbox.setup.questions import prefilled, submit
from steuerbox.setup.steps import note_done, steps_of
from tests.rigs.gateways import running
from tests.support import free_port, wait_for

INSTALLER, CUSTOMER = "the installer's word", "the customer's word"


class Service:
    def __init__(self, folder):
        self.folder, self.config = folder, folder / "config.toml"
        self.address = f"127.0.0.1:{free_port()}"
        self.url = f"http://{self.address}"

    @contextlib.contextmanager
    def running(self):
        self.folder.mkdir(exist_ok=True)
        name = f"steuerbox-test-{os.getpid()}-{time.monotonic_ns()}"
        self.systemd = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.systemd.bind(f"\0{name}")
        self.systemd.settimeout(60)
        unit = {"STEUERBOX_SETUP_LISTEN": self.address, "NOTIFY_SOCKET": f"@{name}"}
        command = [sys.executable, "-sP", "-m", "steuerbox", "run", "--config", self.config]
        self.log = self.folder.with_suffix(".log")
        with self.systemd, self.log.open("w") as log:
            self.process = subprocess.Popen(command, env=os.environ | unit, stderr=log)
            try:
                wait_for(self.answers)
                yield self
            finally:
                self.process.terminate()
                self.process.wait()
                print(self.log.read_text())
        assert self.process.returncode == 0 and "Traceback" not in self.log.read_text()

    @contextlib.contextmanager
    def running_here(self, monkeypatch):
        """In a thread, which spares the imports of each restart."""

        async def restart_on_changes():
            while True:
                await _serve_until_changed(self.config)

        self.folder.mkdir(exist_ok=True)
        with contextlib.ExitStack() as stack:
            with monkeypatch.context() as unit:
                unit.setenv("STEUERBOX_SETUP_LISTEN", self.address)
                stack.enter_context(in_background(running(restart_on_changes())))
                wait_for(self.answers)
            yield self

    def answers(self):
        with contextlib.suppress(OSError):
            socket.create_connection(("127.0.0.1", int(self.address.rpartition(":")[2]))).close()
            return True

    @property
    def code(self):
        return (self.folder / "setup-code").read_text().strip()


class Browser(httpx.Client):
    """Fills in forms without running their scripts."""

    def __init__(self, **settings):
        super().__init__(timeout=60, limits=CONNECTION_REUSE, **settings)

    def log_in(self, password):
        return self.post("/login", data={"password": password}, follow_redirects=True)

    def send_form(self, path, files=None, **values):
        csrf = re.search(r'name="csrf" value="(\w+)"', self.get("/login").text)[1]
        return self.post(path, data={"csrf": csrf, **values}, files=files)


@contextlib.contextmanager
def in_background(manager):
    """Enters an async context manager in a thread. Yields its value, and a way to call into that thread."""
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    done, entered = asyncio.Event(), []

    async def hold():
        async with manager as value:
            entered.append(value)
            await done.wait()

    held = asyncio.run_coroutine_threadsafe(hold(), loop)
    try:
        wait_for(lambda: entered or (held.done() and held.result()))
        yield entered[0], loop.call_soon_threadsafe
    finally:
        loop.call_soon_threadsafe(done.set)
        held.result(30)
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()


async def answer(draft, step, **typed):
    """Gives the form's errors. What is not typed stays as the form offers it."""
    if isinstance(step, str):
        step = next(each for each in steps_of(draft) if each.name == step)
    form = prefilled(step.questions(draft))
    form.values |= typed
    if await submit(step, draft, form):
        note_done(step, draft)
    return form.errors


def configured(folder, text=""):
    folder.mkdir(exist_ok=True)
    (folder / "config.toml").write_text(f'version = 1\nid = "box"\n{text}')
    return Draft(folder / "config.toml")
