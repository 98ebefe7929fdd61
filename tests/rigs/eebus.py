"""The box's service and the lab's device on real sockets, and a session whose peer is the test itself."""

import asyncio
import time
from dataclasses import replace
from datetime import UTC, datetime

from clscore.address import Address
from clslab.devices.eebus import codec
from clslab.devices.eebus.appliance import Appliance
from clslab.devices.eebus.device import EebusDevice
from clslab.devices.eebus.dialogue import Dialogue
from clslab.devices.eebus.keys import ski_of_serial
from clslab.devices.eebus.quirks import QUIRKS
from steuerbox.devices.eebus.descriptor import EebusSettings
from steuerbox.devices.eebus.guard import Guard
from steuerbox.devices.eebus.identity import CERT_FILE, kept_identity
from steuerbox.devices.eebus.orders import Direction, Duty, LimitOrder
from steuerbox.devices.eebus.service import EebusService
from steuerbox.devices.eebus.session import Session
from steuerbox.devices.eebus.spine import Moment
from tests.support import free_port

SKI = ski_of_serial("pump")
NOON = datetime(2026, 6, 1, 12, tzinfo=UTC)
CHOICE = {"version": {"major": 1, "minor": 0}, "formats": {"format": ["JSON-UTF8"]}}
SERVER_HANDSHAKE = (
    b"\0\0",
    codec.control("connectionHello", {"phase": "ready", "waiting": 60_000}),
    codec.control("messageProtocolHandshake", {"handshakeType": "select", **CHOICE}),
    codec.control("connectionPinState", {"pinState": "none"}),
    codec.control("accessMethods", {"id": "peer"}),
)


def appliance(quirks="openeebus", **changes):
    made = Appliance(6000, replace(QUIRKS[quirks], **changes))
    made.wanted_w = 5000
    return made


def loopback():
    return Address("127.0.0.1", free_port())


async def until(condition, within_s=30):
    deadline = time.monotonic() + within_s
    while not condition():
        assert time.monotonic() < deadline
        await asyncio.sleep(0.1)


class Pair:
    """Not yet running. `box_dials` says who listens."""

    def __init__(self, folder, quirks="openeebus", box_dials=False, ski=SKI, **settings):
        self.listen, self.address = loopback(), loopback()
        load = {"rated_w": 6000, "ski": ski, "address": self.address if box_dials else None}
        settings = EebusSettings(listen=self.listen, loads={"pump": load}, **settings)
        self.service = EebusService(settings, kept_identity(folder), lambda: None)
        self.load = self.service.loads["pump"]
        self.load.set_terms(None, 4200)
        self.cert = folder / CERT_FILE
        where = (self.address, self.cert) if box_dials else (self.listen, None)
        self.device = EebusDevice(appliance(quirks), "pump", where[0], guard_cert=where[1])

    @property
    def limit_w(self):
        return self.device.view()["limit_w"]


class Wired:
    """A client session and the lab's SPINE, joined in memory. The clock is `time.monotonic`, patched."""

    def __init__(self, monkeypatch, quirks="openeebus", limit_w=None, positive_limits=True, **changes):
        self.now_s = 1000.0
        monkeypatch.setattr(time, "monotonic", lambda: self.now_s)
        self.device = appliance(quirks, **changes)
        self.load = Duty(Direction.CONSUMPTION, 6000, order=LimitOrder(limit_w, 4200, 7200))
        positive_limits = positive_limits and self.device.quirks.positive_production
        self.inverter = Duty(Direction.PRODUCTION, 6000, positive_limits, LimitOrder(None, 6000, 7200))
        self.faults, self.sent, self.is_deaf = [], [], False

    def connect(self, handshake=SERVER_HANDSHAKE):
        duties = [self.load, self.inverter]
        self.session = Session(Guard("Box-1"), duties, self.now, is_client=True, on_fault=self.faults.append)
        self.dialogue = Dialogue(self.device)
        for frame in handshake:
            self.session.receive(frame, self.now)
        return self.settle()

    @property
    def now(self):
        return Moment(self.now_s, NOON)

    def settle(self):
        self.session.tick(self.now)
        while (frames := self.session.take_frames()) or self.dialogue.outgoing:
            for name, content in (codec.read(frame) for frame in frames if frame != b"\0\0"):
                if name == "data":
                    self.sent.append(content)
                    if not self.is_deaf:
                        self.dialogue.receive(content)
            while self.dialogue.outgoing:
                self.now_s += 0.005
                self.session.receive(codec.data(self.dialogue.outgoing.pop(0)), self.now)
        return self

    def wait(self, seconds):
        for _ in range(seconds):
            self.now_s += 1
            self.dialogue.tick()
            self.settle()

    def order(self, limit_w, for_s=None, duty=None):
        duty = duty or self.load
        duty.order = replace(duty.order, limit_w=limit_w, ends_s=for_s and self.now_s + for_s)
        self.settle()

    def inject(self, classifier, source, command, target=(1, 1), **header):
        places = [{"entity": [entity], "feature": feature} for entity, feature in (source, target)]
        header |= {"addressSource": places[0], "addressDestination": places[1], "msgCounter": 9999}
        datagram = {"header": header | {"cmdClassifier": classifier}, "payload": {"cmd": [command]}}
        self.session.receive(codec.data(datagram), self.now)
        self.settle()

    def commands(self, classifier, function):
        chosen = (
            each["payload"]["cmd"][0] for each in self.sent if each["header"]["cmdClassifier"] == classifier
        )
        return [command for command in chosen if function in command]

    @property
    def limits(self):
        writes = self.commands("write", "loadControlLimitListData")
        return [each["loadControlLimitListData"]["loadControlLimitData"][0] for each in writes]

    @property
    def standing(self):
        return self.session.standing(Direction.CONSUMPTION)

    @property
    def limit_w(self):
        return self.device.consumption.limit_w(self.now_s)
