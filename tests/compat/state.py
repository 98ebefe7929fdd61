"""Copies of the files that a release has written, and today's programs started on them."""

import contextlib
import json
import re
import shutil
import sqlite3
import subprocess
import sys
import tomllib
from pathlib import Path

import httpx

from tests.support import ROOT, free_port, wait_for

KEPT = Path(__file__).absolute().parent / "released" / "0.1.0"
PASSPHRASE = "a throwaway passphrase"
_ADDRESS = re.compile(r"127\.0\.0\.1:[0-9]+")


def copy_of(name, folder):
    copy = Path(shutil.copytree(KEPT / name, folder / name))
    for path in copy.rglob("*"):  # Git keeps no modes, and a key that others can read is refused.
        path.chmod(0o700 if path.is_dir() else 0o600)
    return with_free_ports(copy)


def with_free_ports(folder):
    """Nobody answers at them, so the box finds neither gateway nor devices."""
    for path in folder.glob("*.toml"):
        text = path.read_text()
        ports = {address: f"127.0.0.1:{free_port()}" for address in set(_ADDRESS.findall(text))}
        path.write_text(_ADDRESS.sub(lambda found, ports=ports: ports[found[0]], text))
    return folder


def rows(database, query, *values):
    with contextlib.closing(sqlite3.connect(database)) as connection, connection:
        return connection.execute(query, values).fetchall()


def entries(database):
    """By stored name and key."""
    found = {}
    for name, key, text in rows(database, "SELECT shelf, key, json FROM shelves"):
        found.setdefault(name, {})[key] = json.loads(text)
    return found


def cut_to(value, model):
    """`value` without the fields that `model` does not have, since a later release may add some."""
    if isinstance(value, dict) and isinstance(model, dict):
        return {key: cut_to(value[key], model[key]) for key in model if key in value}
    if isinstance(value, list) and isinstance(model, list) and len(value) == len(model):
        return [cut_to(*pair) for pair in zip(value, model, strict=True)]
    return value


@contextlib.contextmanager
def serving(config, *module):
    """Runs `python -m <module> run`, and gives a client that is logged in."""
    web, log = tomllib.loads(config.read_text())["web"], config.with_suffix(".log")
    command = [sys.executable, "-m", *map(str, module), "run", "--config", str(config)]
    login = {"Authorization": f"Bearer {web['token']}"}
    with (
        log.open("wb") as output,
        subprocess.Popen(command, stdout=output, stderr=output, cwd=ROOT) as process,
        httpx.Client(base_url=f"http://{web['listen']}", headers=login, trust_env=False, timeout=30) as http,
    ):

        def is_up():
            assert process.poll() is None, log.read_text()
            with contextlib.suppress(httpx.TransportError):
                return http.get("/health").is_success

        try:
            wait_for(is_up, 90)
            yield http
        finally:
            process.terminate()
