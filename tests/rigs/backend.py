"""The whole backend in a thread, and boxes of plain paho, the standard library's TLS and literal JSON."""

import asyncio
import contextlib
import itertools
import json
import socket
import ssl
import sys
import threading
from datetime import UTC, datetime, timedelta

import httpx
import pytest
import tomli_w
from paho.mqtt.client import CallbackAPIVersion, Client

from emt_backend.core.config import load_backend_config
from emt_backend.core.fleet import Fleet, Timing
from emt_backend.runtime.service import run_backend
from tests.rigs import postgres
from tests.support import free_port, http_client, wait_for

TOKEN = "a-token-for-the-tests"
SECRET = "a-secret-for-the-tests"
GATEWAY = "ETST0000000001"
# Each tick costs an idle backend about 8 ms of CPU time.
QUICK = Timing(tick=timedelta(seconds=0.2), answer=timedelta(seconds=0.3))

_numbers = itertools.count()


def from_now(**delta):
    return (datetime.now(UTC) + timedelta(**delta)).isoformat()


class Backend:
    def __init__(self, folder, pki, **settings):
        self.pki, self.folder = pki, folder
        self.web_port, self.gateway_port = free_port(), free_port()
        self.url = f"http://127.0.0.1:{self.web_port}"
        self.config_file = folder / "backend.toml"
        files = {"cert": str(pki.emt().cert), "key": str(pki.emt().key), "roots": [str(pki.root.cert)]}
        if postgres.kind == "postgresql":
            settings.setdefault("database", postgres.database_in(folder))
        settings |= {
            "version": 1,
            "web": {"listen": f"127.0.0.1:{self.web_port}", "token": TOKEN},
            "headend": {"listen": f"127.0.0.1:{self.gateway_port}", **files},
        }
        self.config_file.write_text(tomli_w.dumps(settings))
        headers = {"Authorization": f"Bearer {TOKEN}"}
        self.http = http_client(self.url, headers=headers)
        self._boxes = []

    @contextlib.contextmanager
    def running(self, timing=QUICK):
        stop = threading.Event()

        async def until_stopped():
            service = asyncio.create_task(run_backend(load_backend_config(self.config_file), timing))
            await asyncio.to_thread(stop.wait)
            service.cancel()
            with contextlib.suppress(asyncio.CancelledError):
                await service

        thread = threading.Thread(target=lambda: asyncio.run(until_stopped()))
        thread.start()
        try:
            wait_for(self.answers)
            yield self
        finally:
            self.cut_all()
            stop.set()
            thread.join()

    def answers(self):
        with contextlib.suppress(httpx.TransportError):
            return self.http.get("/health").is_success

    def client(self, role, *groups):
        """With a new API token of this role, limited to the groups if any are given."""
        grant = {"name": f"token-{next(_numbers)}", "role": role, "groups": groups or ["all"]}
        token = self.http.post("/api/v1/tokens", json=grant).raise_for_status().json()["token"]
        headers = {"Authorization": f"Bearer {token}"}
        return http_client(self.url, headers=headers)

    def enrol(self, box_id=None, **fields):
        box_id = box_id or f"box-{next(_numbers)}"
        enrolment = {"gateway_id": GATEWAY, "secret": SECRET} | fields
        self.http.put(f"/api/v1/boxes/{box_id}", json=enrolment).raise_for_status()
        return box_id

    def dial(self, box_id, secret=SECRET, gateway=GATEWAY):
        self._boxes.append(Box(self, box_id, secret, gateway))
        return self._boxes[-1]

    def connect(self, box_id=None, **held):
        """A box that has said Hello, and has been sent all that follows from it."""
        box = self.dial(box_id or self.enrol())
        assert box.accepted
        box.publish("connection/broker/state", b"1")
        box.hello(**held)
        box.settle()
        return box

    def cut_all(self):
        while self._boxes:
            self._boxes.pop().cut()

    def box(self, box_id):
        return self.http.get(f"/api/v1/boxes/{box_id}").raise_for_status().json()

    def post(self, state, *boxes, **fields):
        order = {"kind": "grid-state", "state": state} | ({"boxes": boxes} if boxes else {}) | fields
        return self.http.post("/api/v1/commands", json=order)

    def command(self, state, *boxes, **fields):
        answer = self.post(state, *boxes, **fields)
        assert answer.status_code == 202, answer.text
        return answer.json()["id"]

    def receipts(self, command_id):
        return self.http.get(f"/api/v1/commands/{command_id}").raise_for_status().json()["receipts"]


class Box:
    def __init__(self, backend, box_id, secret, gateway):
        self.id, self._received = box_id, []
        self._arrived = threading.Condition()
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname = False
        context.maximum_version = ssl.TLSVersion.TLSv1_2
        context.load_verify_locations(backend.pki.root.cert)
        context.set_ecdh_curve("brainpoolP256r1")
        context.load_cert_chain(backend.pki.gateway(gateway).cert, backend.pki.gateway(gateway).key)
        self.client = client = Client(CallbackAPIVersion.VERSION2, box_id, reconnect_on_failure=False)
        client.tls_set_context(context)
        client.tls_insecure_set(True)
        client.username_pw_set(box_id, secret)
        client.will_set(f"{box_id}/connection/broker/state", b"0")
        ready = threading.Event()
        down = [(f"{box_id}/{topic}", 0) for topic in ("grid/state", "forecasts/#", "control/#")]
        client.on_connect = lambda *_: client.subscribe(down)
        client.on_subscribe = client.on_disconnect = lambda *_: ready.set()
        client.on_message = self._on_message
        client.connect("127.0.0.1", backend.gateway_port)
        client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        client.loop_start()
        assert ready.wait(30)
        self.accepted = client.is_connected()

    def _on_message(self, _client, _data, message):
        with self._arrived:
            self._received.append((message.topic.partition("/")[2], json.loads(message.payload)))
            self._arrived.notify_all()

    def got(self, topic):
        return [payload for received_on, payload in self._received if received_on == topic]

    def command_ids(self, *other_topics):
        return [payload["id"] for topic, payload in self._received if topic in ("grid/state", *other_topics)]

    def publish(self, topic, payload):
        payload = payload if isinstance(payload, bytes) else json.dumps({"v": 1} | payload)
        self.client.publish(f"{self.id}/{topic}", payload)

    def hello(self, commands=(), documents=None):
        self.publish(
            "connection/hello", {"software": "1", "commands": commands, "documents": documents or {}}
        )

    def site(self, state="green", limit_w=None, **fields):
        status = {"at": from_now(), "grid": {"state": state, "limit_w": limit_w}, "chargers": ["garage"]}
        self.publish("site/status", status | fields)

    def charger(self, power_w, name="garage", **fields):
        status = {"at": from_now(), "online": True, "power_w": power_w, "allowed_a": 16, "reason": "fast"}
        self.publish(f"ChargingPoint/{name}/status", status | fields)

    def flexibility(self, start, planned_w, up_w, down_w):
        terms = {"slots": [1] * len(planned_w), "eur_per_mwh": [0] * len(planned_w)}
        offers = {"up": {"power_w": up_w, **terms}, "down": {"power_w": down_w, **terms}}
        self.publish(
            "site/flexibility",
            {"at": from_now(), "start": start.isoformat(), "planned_w": planned_w} | offers,
        )

    def receipt(self, command_id, outcome, step, **fields):
        """Returns once the backend has acknowledged it."""
        message_id = f"message-{next(_numbers)}"
        receipt = {"command_id": command_id, "outcome": outcome, "step": step, "at": from_now()}
        self.publish("receipts/command", {"message_id": message_id} | receipt | fields)
        with self._arrived:
            assert self._arrived.wait_for(
                lambda: any(message_id in ack["message_ids"] for ack in self.got("control/ack")), 30
            )

    def settle(self):
        """Messages are handled in order, so after this Ack all earlier ones have had their effect."""
        self.receipt("none", "received", 0)

    def cut(self):
        """Without DISCONNECT, so the will is sent. paho's thread ends with the connection."""
        if (sock := self.client.socket()) is not None:
            with contextlib.suppress(OSError):
                socket.socket.shutdown(sock, socket.SHUT_RDWR)


@contextlib.contextmanager
def clock_stopped(**ahead):
    """Stops the clock by which every backend in this process judges its transactions."""
    moment = datetime.now(UTC) + timedelta(**ahead)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys.modules[Fleet.__module__], "utc_now", lambda: moment)
        yield


@pytest.fixture(scope="module")
def shared_backend(tmp_path_factory, pki, database_kind):
    with Backend(tmp_path_factory.mktemp("backend"), pki).running() as backend:
        yield backend


@pytest.fixture
def backend(shared_backend):
    """Shared, so each test enrols boxes of its own."""
    yield shared_backend
    shared_backend.cut_all()
