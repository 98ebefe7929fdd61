"""The box's cycle and its real stores, on a wall clock and a monotonic clock that the test moves apart."""

import functools
import itertools
import json
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from unittest.mock import patch

import pytest
from pydantic import TypeAdapter

from clscore.messages.commands import FunctionCommand, GridStateCommand, Level
from clscore.records.drivers import EVERYBODY
from steuerbox.config.devices import ChargerSettings
from steuerbox.config.grid import GridTerms
from steuerbox.config.sections import SiteSettings
from steuerbox.control.cycle import decide
from steuerbox.model.charge_requests import DefaultRequest, Vehicle
from steuerbox.model.prices import PriceCurve
from steuerbox.model.readings import ChargerReading
from steuerbox.model.site import Site
from steuerbox.model.snapshot import Snapshot
from steuerbox.store.control_state import ControlStore
from steuerbox.store.database import Database
from steuerbox.store.evidence import EvidenceStore
from steuerbox.store.outbox import Outbox

START = datetime(2026, 3, 10, 18, tzinfo=UTC)
W_PER_A = 690
_adapter_built_once = functools.cache(TypeAdapter)


def at(minutes):
    return START + timedelta(minutes=minutes)


class GridBox:
    """Each wallbox has a car that takes all that it is offered."""

    is_linked = True

    def __init__(self, folder, names=("garage",), fuse_a=None, start=START, **terms):
        chargers = dict.fromkeys(names, ChargerSettings())
        self.site = Site(SiteSettings(fuse_a=fuse_a), chargers, grid=GridTerms(**terms))
        self.database = Database(folder / "box.sqlite")
        self.database.execute("PRAGMA synchronous = OFF")
        self.outbox = Outbox(self.database)
        self.now, self.wall_error, self.uptime_s, self.boots = start, timedelta(0), 0.0, 0
        self.accepted_a = dict.fromkeys(names, 0.0)
        self.faults = {}
        """By wallbox: `silent`, `stuck` at its last current, or `lying` about what it allows."""
        self._numbers = itertools.count(1)
        self.restart()
        self.hear_time()

    def restart(self):
        with (
            patch("steuerbox.store.commands.read_boot_id", lambda: str(self.boots)),
            patch("steuerbox.store.json_store.TypeAdapter", _adapter_built_once),
        ):
            self.store = ControlStore(self.database, self.outbox)
            self.evidence = EvidenceStore(self.database, self.outbox, "box", lambda each: self.sign(each))
        self.state = self.store.load()
        self.cycle()

    def sign(self, report):
        return report

    def lose_power(self, minutes):
        self.now += timedelta(minutes=minutes)
        self.boots, self.uptime_s = self.boots + 1, 0.0
        self.restart()

    def hear_time(self):
        self.change(self.book.confirmed(self.now, timedelta(seconds=1)))

    def link(self, is_up):
        self.is_linked = is_up
        self.change(self.book.linked(is_up))

    def make(self, kind, **fields):
        number = next(self._numbers)
        fields |= {"id": f"c{number}", "issued_at": self.now + timedelta(microseconds=number)}
        if kind in ("green", "yellow", "red"):
            return GridStateCommand(state=kind, **fields)
        level = Level(**{key: fields.pop(key) for key in Level.model_fields if key in fields})
        return FunctionCommand(kind=kind, level=level, **fields)

    def deliver(self, command):
        self.change(self.book.accept(type(command).decode(command.encode()), self.book.clock.now))
        return command.id

    def give(self, kind, **fields):
        return self.deliver(self.make(kind, **fields))

    def change(self, book):
        self.state = replace(self.state, commands=book)
        self.cycle()

    def run(self, minutes, step_s=10):
        for _ in range(round(minutes * 60 / step_s)):
            for name, setpoint in self.decision.chargers.items():
                if self.faults.get(name) not in ("silent", "stuck"):
                    self.accepted_a[name] = setpoint.current_a
            self.now += timedelta(seconds=step_s)
            self.uptime_s += step_s
            self.cycle()

    def cycle(self):
        wall, readings = self.now + self.wall_error, {name: self._read(name) for name in self.accepted_a}
        vehicle = Vehicle(label="Test", kwh_per_100km=20)
        snapshot = Snapshot(
            wall,
            self.uptime_s,
            readings,
            PriceCurve(),
            DefaultRequest(),
            vehicle,
            is_linked=self.is_linked,
            admission=EVERYBODY,
        )
        self.decision = decide(self.site, self.state, snapshot)
        self.state = self.decision.state
        self.store.save(self.state, wall)
        self.evidence.record(snapshot, self.decision)

    def _read(self, name):
        if self.faults.get(name) == "silent":
            return ChargerReading(False, problem="no answer", failsafe_a=6)
        accepted_a = self.accepted_a[name]
        power_w = (16 if self.faults.get(name) == "lying" else accepted_a) * W_PER_A
        return ChargerReading(True, plugged=True, accepted_a=accepted_a, failsafe_a=6, power_w=power_w)

    @property
    def book(self):
        return self.state.commands

    @property
    def grid(self):
        return self.decision.grid

    def sent(self, topic):
        return [json.loads(each.payload) for each in self.outbox.oldest(10_000) if each.topic == topic]

    def receipt(self, command_id):
        last = [each for each in self.sent("receipts/command") if each["command_id"] == command_id][-1]
        return last["outcome"], last.get("outranked_by") or last.get("detail")


@pytest.fixture
def make_box(tmp_path_factory):
    boxes = []

    def make(**settings):
        boxes.append(GridBox(tmp_path_factory.mktemp("box"), **settings))
        return boxes[-1]

    yield make
    for box in boxes:
        box.database.close()


@pytest.fixture
def box(make_box):
    return make_box(module_w=10_000)
