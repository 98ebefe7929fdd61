"""The backend's web app and fleet on a database, without broker and head end."""

import contextlib
import itertools
import json
import socket
import subprocess
import sys

import httpx
import pytest
import tomli_w

from clscore.times import utc_now
from emt_backend.core.config import load_backend_config
from emt_backend.core.database import open_database
from emt_backend.core.fleet import Arrival, Timing, Work
from emt_backend.runtime.app import create_app
from emt_backend.runtime.wiring import create_fleet
from steuerbox.pages.logins import INSTALLER_TOKEN_FILE
from tests.rigs.backend import GATEWAY, TOKEN, Backend
from tests.rigs.serving import served
from tests.support import free_port, http_client, wait_for

INSTALLER_TOKEN = "the-token-of-the-installer"

_numbers = itertools.count()


class Worker:
    def __init__(self, config_file, fleet, app, http):
        self.config_file, self.fleet, self.app, self.http = config_file, fleet, app, http
        self.url = str(http.base_url)

    def token(self, role, *groups):
        grant = {"name": f"token-{next(_numbers)}", "role": role, "groups": groups or ["all"]}
        return self.http.post("/api/v1/tokens", json=grant).raise_for_status().json()["token"]

    def enrol(self, box_id, **fields):
        self.http.put(f"/api/v1/boxes/{box_id}", json={"gateway_id": "G1"} | fields).raise_for_status()

    def get(self, path, **params):
        return self.http.get(f"/api/v1/{path}", params=params).raise_for_status().json()

    @contextlib.contextmanager
    def work(self, now=None):
        with self.fleet.database.transaction() as connection:
            yield Work(connection, now or utc_now(), self.fleet.timing)

    def hear(self, box_id, topic, now=None, name="", **fields):
        """A message from a box, through the fleet's own decoder and handlers."""
        with self.work(now) as work:
            route = self.fleet.routes[topic]
            message = route.decode(json.dumps({"v": 1, "at": work.now} | fields, default=str).encode())
            for handler in [*self.fleet.observers, *route.handlers]:
                handler(work, [Arrival(box_id, topic, message, name)])

    def site(self, box_id, now=None, *, power_w, charging_w=0, state="green", limit_w=None):
        grid = {"state": state, "limit_w": limit_w}
        self.hear(box_id, "site/status", now, grid=grid, chargers=["garage"], power_w=power_w)
        charger = {"online": True, "power_w": charging_w, "allowed_a": 16, "reason": "fast"}
        self.hear(box_id, "ChargingPoint/{name}/status", now, "garage", **charger)

    def plan(self, box_id, start, planned_w, now=None):
        """It offers twice its plan upwards, and half of it downwards."""

        def offers(factor):
            terms = [1] * len(planned_w)
            return {
                "power_w": [int(abs(watts) * factor) for watts in planned_w],
                "slots": terms,
                "eur_per_mwh": terms,
            }

        self.hear(
            box_id, "site/flexibility", now, start=start, planned_w=planned_w, up=offers(2), down=offers(0.5)
        )


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@contextlib.contextmanager
def worker(folder, pki, timing=None, **settings):
    """Workers in one folder share their database."""
    config_file = Backend(folder, pki, **settings).config_file
    config = load_backend_config(config_file)
    with open_database(config.database_url()) as database:
        fleet = create_fleet(config, database, timing or Timing())
        app = create_app(fleet)
        with served(app) as url, client(url, headers=bearer(TOKEN)) as http:
            yield Worker(config_file, fleet, app, http)


def client(url, **options):
    return http_client(url, **options)


@pytest.fixture(scope="module")
def backend(tmp_path_factory, pki, database_kind):
    with worker(tmp_path_factory.mktemp("backend"), pki) as running:
        yield running


@pytest.fixture(scope="module")
def box(tmp_path_factory, pki):
    """The owner's client of a real box, whose gateway and wallbox refuse every connection.

    It must have no EEBUS device: a pairing names an address to dial, and schemathesis makes addresses up.
    """
    folder, listen = tmp_path_factory.mktemp("box"), f"127.0.0.1:{free_port()}"
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        nobody = f"127.0.0.1:{deaf.getsockname()[1]}"
        files = {
            "cert": pki.han("box").cert,
            "key": pki.han("box").key,
            "gateway_cert": pki.gateway_han(GATEWAY).cert,
        }
        settings = {
            "version": 1,
            "id": "box",
            "channel": {"gateway": nobody, "target": nobody}
            | {key: str(path) for key, path in files.items()},
            "uplink": {"secret": "s"},
            "web": {"listen": listen, "token": TOKEN},
            "chargers": {"garage": {"driver": "modbus", "model": "amperfied-connect", "address": nobody}},
        }
        (folder / "box.toml").write_text(tomli_w.dumps(settings))
        (folder / "state").mkdir()
        (folder / "state" / INSTALLER_TOKEN_FILE).write_text(INSTALLER_TOKEN)
        command = [sys.executable, "-m", "steuerbox", "run", "--config", folder / "box.toml"]
        with subprocess.Popen(command) as process, client(f"http://{listen}", headers=bearer(TOKEN)) as http:

            def answers():
                assert process.poll() is None
                with contextlib.suppress(httpx.TransportError):
                    return http.get("/health").is_success

            try:
                wait_for(answers, 60)
                yield http
            finally:
                process.kill()
