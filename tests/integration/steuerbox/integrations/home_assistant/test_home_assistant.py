"""The mirror on a real Mosquitto. The test plays Home Assistant, from the discovery messages alone."""

import json
from datetime import UTC, datetime

import jinja2
import pytest

from clscore.address import Address
from clscore.errors import InputError
from clscore.mqtt import connect_mqtt
from steuerbox.integrations.home_assistant.bridge import request_of
from steuerbox.model.charge_requests import ChargeRequest, DefaultRequest
from tests.rigs.box import (
    _mosquitto,
    _running,
    rig,  # noqa: F401
)
from tests.support import eventually, free_port

WISH = "steuerbox/box/chargers/garage/wish"
NOON = datetime(2026, 1, 5, 12, tzinfo=UTC)


class Home:
    def __init__(self, broker, connection):
        self.broker, self.connection, self.topics = broker, connection, {}

    async def listen(self):
        while True:
            arrived = await self.connection.receive()
            self.topics[arrived.topic] = arrived.payload

    @property
    def entities(self):
        configs = (json.loads(p) for topic, p in self.topics.items() if topic.endswith("/config") and p)
        return {config["name"]: config for config in configs}

    def state(self, name):
        if (entity := self.entities.get(name)) and self.topics.get(entity["availability_topic"]) == b"online":
            template = jinja2.Template(entity["value_template"], undefined=jinja2.StrictUndefined)
            return template.render(value_json=json.loads(self.topics[entity["state_topic"]]))
        return "unavailable"

    def press(self, name):
        self.connection.publish(
            self.entities[name]["command_topic"], self.entities[name]["payload_press"].encode()
        )


@pytest.fixture
async def home(tmp_path_factory, monkeypatch):
    monkeypatch.setattr("steuerbox.integrations.home_assistant.bridge.PUBLISH_S", 0.05)
    async with (
        _mosquitto(tmp_path_factory.mktemp("home")) as broker,
        connect_mqtt(broker, "home") as connection,
    ):
        await connection.subscribe(["#"])
        home = Home(broker, connection)
        async with _running(home.listen()):
            yield home


def box_of(rig, broker, charger="garage", **options):
    return rig.box(
        home_assistant={"broker": broker, **options},
        ocpp={"listen": Address("127.0.0.1", free_port())},
        chargers={charger: {"driver": "ocpp", "station_id": "CP1", "without_password": True}},
    )


async def test_state_goes_out_and_only_wishes_come_in(rig, home):
    home.connection.publish(WISH, b"fast", retain=True)
    await eventually(lambda: WISH in home.topics)
    async with box_of(rig, home.broker) as box:
        rig.backend.send("grid/state", b"yellow")
        await eventually(lambda: home.state("Grid state") == "yellow")
        states = {name: home.state(name) for name, entity in home.entities.items() if "state_topic" in entity}
        assert [states[name] for name in ("Grid limit", "Online", "Power", "Mode")] == [
            "4200",
            "False",
            "None",
            "None",
        ]
        for topic in ("box/grid/state", "steuerbox/box/grid/state", "steuerbox/box/state", WISH):
            home.connection.publish(topic, b'{"state": "green"}')
        await eventually(lambda: home.state("Refused wish").startswith("state: is not a known key"))
        assert box.status().grid.state == "yellow"
        home.press("Charge now")
        await eventually(lambda: (home.state("Mode"), home.state("Refused wish")) == ("fast", "None"))
        home.press("Stop charging")
        await eventually(lambda: home.state("Mode") == "None")
    await eventually(lambda: home.state("Online") == "unavailable")
    async with box_of(rig, home.broker, "yard", accept_wishes=False):
        await eventually(
            lambda: not any(p for topic, p in home.topics.items() if "garage" in topic and topic != WISH)
        )
        assert home.entities["Power"]["device"]["name"] == "yard"
        assert "Charge now" not in home.entities


async def test_a_missing_broker_is_a_problem_but_stops_nothing(rig):
    async with box_of(rig, Address("127.0.0.1", free_port())) as box:
        await eventually(lambda: "cannot reach the broker" in box.problems.get("home_assistant", ""))
        rig.backend.send("grid/state", b"red")
        await eventually(lambda: box.status().grid.state == "red")


def test_the_cost_button_takes_the_usual_range_and_departure():
    wish = request_of(
        b" Cost\n", DefaultRequest(), ChargeRequest(mode="fast", vehicle="small", target_range_km=80), NOON
    )
    assert (wish.vehicle, wish.target_range_km, wish.departure) == (
        "small",
        80,
        datetime(2026, 1, 6, 6, tzinfo=UTC),
    )


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"cost", "needs a range"),
        (b"\xff", "a wish is"),
        (b"{" * 5000, "4096 bytes"),
        (b"{", "JSON"),
        (b'{"mode":"fast","min_range_km":-1}', "min_range_km"),
    ],
    ids=range(5),
)
def test_a_bad_wish_is_refused_with_its_cause(payload, cause):
    with pytest.raises(InputError, match=cause):
        request_of(payload, DefaultRequest(), None, NOON)
