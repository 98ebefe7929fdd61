"""Debian's influxd and VictoriaMetrics, on loopback and without usage reporting."""

import contextlib
import json
import ssl
import subprocess

import httpx
import tomli_w

from steuerbox_web.https import certificate_file
from steuerbox_web.settings import WebSettings
from tests.support import free_port, program, wait_for

USER, PASSWORD = "exporter", "a: password"


@contextlib.contextmanager
def _running(command, http, ping):
    def answers():
        assert process.poll() is None
        with contextlib.suppress(httpx.TransportError):
            return http.get(ping).is_success

    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            wait_for(answers)
            yield
        finally:
            process.kill()


class Influxd:
    """It demands a login, and keeps port and data over restarts."""

    def __init__(self, folder):
        listen = f"127.0.0.1:{free_port()}"
        self.url, self._config = f"http://{listen}", folder / "influxdb.conf"
        settings = {
            "reporting-enabled": False,
            "reporting-disabled": True,
            "bind-address": f"127.0.0.1:{free_port()}",
            "meta": {"dir": f"{folder}/meta"},
            "data": {"dir": f"{folder}/data", "wal-dir": f"{folder}/wal"},
            "monitor": {"store-enabled": False},
            "http": {"bind-address": listen, "auth-enabled": True},
        }
        self._config.write_text(tomli_w.dumps(settings))
        self.http = httpx.Client(base_url=self.url, auth=(USER, PASSWORD), timeout=30, trust_env=False)
        self.settings = {"url": self.url, "api": "v1", "token": f"{USER}:{PASSWORD}"}

    @contextlib.contextmanager
    def running(self):
        with _running([program("influxd"), "-config", self._config], self.http, "/ping"):
            self.query(f"CREATE USER {USER} WITH PASSWORD '{PASSWORD}' WITH ALL PRIVILEGES")
            self.query("CREATE DATABASE steuerbox")
            yield self

    def query(self, text):
        """Rows with their tags, without the fields that are null."""
        answer = self.http.post("/query", data={"db": "steuerbox", "epoch": "s", "q": text})
        (result,) = answer.raise_for_status().json()["results"]
        assert "error" not in result, (text, result)
        return [
            series.get("tags", {})
            | {key: value for key, value in zip(series["columns"], row, strict=True) if value is not None}
            for series in result.get("series", [])
            for row in series["values"]
        ]


class VictoriaMetrics:
    """Behind HTTPS, with a self-signed certificate."""

    def __init__(self, folder):
        listen, pem = f"127.0.0.1:{free_port()}", certificate_file(WebSettings(), folder)
        self._flags = [f"-httpListenAddr={listen}", f"-storageDataPath={folder}/data"]
        self._flags += ["-memory.allowedBytes=64MB", "-tls", f"-tlsCertFile={pem}", f"-tlsKeyFile={pem}"]
        self.settings = {"url": f"https://{listen}", "ca": str(pem)}
        trust = ssl.create_default_context(cafile=pem)
        self.http = httpx.Client(base_url=self.settings["url"], verify=trust, timeout=30, trust_env=False)

    def running(self):
        return _running([program("victoria-metrics"), *self._flags], self.http, "/health")

    def series(self, selector):
        self.http.get("/internal/force_flush")
        answer = self.http.get("/api/v1/export", params={"match[]": selector}).raise_for_status()
        return [json.loads(line) for line in answer.text.splitlines()]
