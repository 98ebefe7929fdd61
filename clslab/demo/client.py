"""Starts a demo and drives it from outside, by its routes alone. For tests and benchmarks."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time
import tomllib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import httpx

from clscore.errors import Failure
from clslab.demo.layout import write_config
from clslab.demo.sites import Table

_START_TIMEOUT_S = 150.0

CONNECTION_REUSE = httpx.Limits(keepalive_expiry=2)
"""By default httpx reuses a connection for 5 s, which is just when uvicorn closes it under the request."""


class Api:
    """One of the demo's HTTP interfaces. Anything but success raises httpx.HTTPError."""

    def __init__(self, entry: Table, http: httpx.Client) -> None:
        self.id: str = entry.get("id", "")
        self.url: str = entry["url"]
        self.token: str = entry["token"]
        self.login_link = f"{self.url}/login?token={self.token}"
        self._http = http

    def request(self, method: str, path: str, body: object = None) -> httpx.Response:
        """The answer, whatever its status."""
        headers = {"Authorization": f"Bearer {self.token}"}
        return self._http.request(method, self.url + path, json=body, headers=headers)

    def get(self, path: str) -> Any:
        return self.request("GET", path).raise_for_status().json()

    def post(self, path: str, body: object = None) -> Any:
        response = self.request("POST", path, body).raise_for_status()
        return response.json() if response.content else None


class Demo:
    """`box` is a place in `boxes`. A process is named as its folder: backend, gateway, hardware, box-1."""

    def __init__(self, folder: Path, process: subprocess.Popen[bytes], http: httpx.Client) -> None:
        self.folder = folder
        self.process = process
        manifest = self.manifest()
        self.backend = Api(manifest["backend"], http)
        self.lab = Api(manifest["lab"], http)
        self.gwa = Api(manifest["gateway"], http)
        self.boxes = [Api(entry, http) for entry in manifest["boxes"]]

    def manifest(self) -> Any:
        return json.loads((self.folder / "demo.json").read_text())

    def pids(self) -> dict[str, int]:
        manifest = self.manifest()
        entries = {
            "backend": manifest["backend"],
            "gateway": manifest["gateway"],
            "hardware": manifest["lab"],
        }
        entries |= {box["id"]: box for box in manifest["boxes"]}
        return {name: entry["pid"] for name, entry in entries.items()}

    def kill(self, name: str) -> None:
        """Returns once the demo has started the process again, which is before it answers."""
        pid = self.pids()[name]
        os.kill(pid, signal.SIGKILL)
        _wait(lambda: self.pids()[name] != pid, f"{name} was not restarted")

    def reconfigure(self, name: str, change: Callable[[Table], object]) -> None:
        """Changes a process's configuration in place, and restarts it."""
        path = self.folder / name / "config.toml"
        config = tomllib.loads(path.read_text())
        change(config)
        write_config(path, config)
        self.kill(name)

    def log(self, name: str) -> str:
        return (self.folder / name / "output.log").read_text()

    def set_light(self, state: str, **fields: object) -> str:
        """For all boxes, unless `boxes` or `group` is given. Returns the command's id."""
        audience = {} if "boxes" in fields else {"group": "all"}
        command = {"kind": "grid-state", "state": state, **audience, **fields}
        return str(self.backend.post("/api/v1/commands", command)["id"])

    def receipt(self, command_id: str, box: int = 0) -> str:
        return str(self.backend.get(f"/api/v1/commands/{command_id}")["receipts"][self.boxes[box].id])

    def status(self, box: int = 0) -> Any:
        """What the box believes."""
        return self.boxes[box].get("/api/v1/status")

    def at_backend(self, box: int = 0) -> Any:
        """What the backend believes."""
        return self.backend.get(f"/api/v1/boxes/{self.boxes[box].id}")

    def site(self, box: int = 0) -> Any:
        """What the hardware does."""
        return self.lab.get(f"/sites/{self.boxes[box].id}")

    def handle(self, action: str, box: int = 0) -> None:
        """Such as chargers/garage/plug or gateway/cut."""
        self.lab.post(f"/sites/{self.boxes[box].id}/{action}")

    def datagrams(self, charger: str, after_s: float = 0, box: int = 0) -> Any:
        return self.lab.get(f"/sites/{self.boxes[box].id}/chargers/{charger}/datagrams?after_s={after_s}")


@contextlib.contextmanager
def running_demo(folder: Path, *flags: object) -> Iterator[Demo]:
    """`clslab demo --any-port` with further flags. What it prints goes to output.log in the folder."""
    folder.mkdir(parents=True, exist_ok=True)
    manifest, output_path = folder / "demo.json", folder / "output.log"
    manifest.unlink(missing_ok=True)
    command = [sys.executable, "-m", "clslab", "demo", "--any-port", "--state-dir", folder, *flags]
    with (
        output_path.open("wb") as output,
        httpx.Client(trust_env=False, timeout=30, limits=CONNECTION_REUSE) as http,
        subprocess.Popen(list(map(str, command)), stdout=output, stderr=subprocess.STDOUT) as process,
    ):
        try:
            _wait(lambda: manifest.exists() or process.poll() is not None, "the demo did not start")
            if process.poll() is not None:
                raise Failure(f"the demo did not start:\n{output_path.read_text()}")
            yield Demo(folder, process, http)
        finally:
            process.terminate()


def _wait(condition: Callable[[], bool], otherwise: str) -> None:
    deadline = time.monotonic() + _START_TIMEOUT_S
    while not condition():
        if time.monotonic() > deadline:
            raise Failure(f"{otherwise} within {_START_TIMEOUT_S:g} s")
        time.sleep(0.05)
