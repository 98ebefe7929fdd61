import contextlib
import socket
import subprocess
import sys

import httpx
import pytest
import tomli_w

from steuerbox.pages.logins import INSTALLER_TOKEN_FILE
from tests.access.rig import INSTALLER_TOKEN, bearer, client, worker
from tests.backend.conftest import pki  # noqa: F401
from tests.backend.rig import GATEWAY, TOKEN
from tests.support import free_port, wait_for


@pytest.fixture(scope="module")
def backend(tmp_path_factory, pki, database_kind):  # noqa: F811
    with worker(tmp_path_factory.mktemp("backend"), pki) as running:
        yield running


@pytest.fixture(scope="module")
def box(tmp_path_factory, pki):  # noqa: F811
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
