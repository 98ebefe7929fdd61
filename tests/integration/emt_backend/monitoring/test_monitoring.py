"""Health routes and metrics, of the single process and of a cluster's roles."""

import asyncio
import contextlib
import re
import socket
import subprocess
import sys

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families
from sqlalchemy import make_url

from clscore.errors import Failure
from emt_backend.core.config import load_backend_config
from emt_backend.monitoring.launch import monitoring
from emt_backend.monitoring.probes import Parts
from tests.rigs.backend import TOKEN, Backend
from tests.rigs.postgres import postgres_url, unreachable
from tests.support import ROOT, free_port, wait_for

SCRAPER = "a-token-for-prometheus"


def get(address, path, token=SCRAPER):
    headers = {"Authorization": f"Bearer {token}".encode()}
    return httpx.get(f"http://{address}{path}", headers=headers, timeout=30, trust_env=False, verify=False)


def metrics(address):
    families = text_string_to_metric_families(get(address, "/metrics").raise_for_status().text)
    return {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}


def checks(address):
    with contextlib.suppress(httpx.TransportError):
        answer = get(address, "/ready", "none")
        assert answer.status_code == (200 if all(answer.json()["checks"].values()) else 503)
        return answer.json()["checks"]


def local():
    return f"127.0.0.1:{free_port()}"


@pytest.mark.both_databases
def test_metrics_follow_the_fleet_need_their_token_and_are_documented(tmp_path, pki):
    address = local()
    with Backend(tmp_path, pki, monitoring={"token": SCRAPER, "listen": address}).running() as backend:
        assert wait_for(lambda: checks(address)) == {"database": True, "broker": True}
        assert metrics(address)["emt_boxes",] == 0
        box, absent = backend.connect(), backend.enrol()
        backend.command("red", box.id, absent)
        box.site("yellow", 4200, power_w=3300)
        box.charger(1, "one"), box.charger(1, "two")
        box.settle()
        found, text = metrics(address), get(address, "/metrics").text
        assert [get(address, "/metrics", token).status_code for token in ("x", "ü", TOKEN)] == [401] * 3
    wanted = {
        ("emt_boxes",): 2,
        ("emt_boxes_online",): 1,
        ("emt_boxes_limited",): 1,
        ("emt_power_watts",): 3300,
        ("emt_channels",): 1,
        ("emt_channels_logged_in",): 1,
        ("emt_deliveries", "pending"): 2,
        ("emt_deliveries", "failed"): 0,
        ("emt_messages_total", "ChargingPoint"): 2,
        ("emt_ready", "database"): 1,
    }
    assert {key: found.get(key) for key in wanted} == wanted
    assert found["process_resident_memory_bytes",] > 2**20
    served = {name for name in re.findall(r"# TYPE (emt_\w+)", text) if not name.endswith("_created")}
    assert served == set(re.findall(r"`(emt_\w+)", (ROOT / "docs/monitoring.md").read_text()))


async def test_taken_port_names_its_key(tmp_path, pki):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        settings = {"token": SCRAPER, "broker_listen": f"127.0.0.1:{taken.getsockname()[1]}"}
        config = load_backend_config(Backend(tmp_path, pki, monitoring=settings).config_file)
        with pytest.RaisesGroup(pytest.RaisesExc(Failure, match=r"in monitoring\.broker_listen")):
            async with monitoring(config, Parts()):
                await asyncio.Event().wait()


def test_each_role_of_a_cluster_says_what_it_lacks(tmp_path, pki):
    url, (worker, head_end, node) = postgres_url(), (local() for _ in "123")
    (tmp_path / "secret").write_text("s" * 32)
    config_file = Backend(
        tmp_path,
        pki,
        database=url,
        broker={"secret_file": "secret"},
        cluster={"nodes": {"a": {"address": local(), "peer_address": local()}}},
        monitoring={"token": SCRAPER, "listen": worker, "headend_listen": head_end, "broker_listen": node},
    ).config_file

    def both_say(**lacking):
        wanted = {"database": True, "broker": True, "cluster": True} | lacking
        wait_for(lambda: checks(worker) == checks(head_end) == wanted, 90)

    with contextlib.ExitStack() as stack:

        def start(*role):
            command = [sys.executable, "-m", "emt_backend", "run", "--config", config_file, "--role", *role]
            stack.callback(stack.enter_context(subprocess.Popen(command)).terminate)

        start("worker"), start("headend")
        both_say(cluster=False)
        start("broker", "--node", "a")
        both_say()
        assert wait_for(lambda: checks(node)) == {"broker": True}
        assert [
            {name for name, *_ in metrics(each)} & {"emt_boxes", "emt_channels"}
            for each in (worker, head_end, node)
        ] == [{"emt_boxes"}, {"emt_channels"}, set()]
        with unreachable(make_url(url)):
            both_say(database=False)
            assert metrics(worker)["emt_ready", "database"] == 0
            assert get(worker, "/health", "x").json() == {"ok": True}
        both_say()
