import random

import pytest

from clscore.messages.commands import Target
from steuerbox.integrations.cls_eedi.wire import Limit, MessageRejected, SetLimit, parse
from tests.rigs.eedi import limit, message, power

BOTH = {"limits": power(consumption={"value": 1, "active": True}, production={"value": 1, "active": True})}


@pytest.mark.parametrize(
    ("payload", "number", "cause"),
    [
        (b"", 1, "not JSON"),
        (b"[" * 5000, 1, "not JSON"),
        (b"[]", 1, "object"),
        (b" " * 70_000, 1, "65536"),
        (message(data=limit(-1)), 1, "data.limits.power.active.consumption.value"),
        (message(data=limit("4200")), 1, "integer"),
        (message(data=limit(True)), 1, "integer"),
        (message(data=limit(active="false")), 1, "boolean"),
        (message(data=limit(duration=0)), 1, "duration"),
        (message(data=limit(), specversion="2.0"), 1, "specversion"),
        (message("order", limit()), 1, "type"),
        (message(data={"trust": [{"ski": "12"}]}), 1, "ski"),
        (message(data={"notify": {"interval": 5}}), 1, "endTime"),
        (message(data=limit() | {"protocol": "2.0.0"}), 2, "version 2.0.0"),
        (message(), 2, "not 0"),
        (message(data=BOTH), 2, "not 2"),
        (message(data=limit() | {"trust": []}), 2, "not 2"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_bad_message_is_refused_with_its_number(payload, number, cause):
    request = parse(payload)
    assert (request.content.result, request.wants_answer) == (number, True)
    assert cause in str(request.content)


def test_unknown_keys_and_newer_minor_versions_are_taken():
    payload = message(data=limit(0, direction="production", x=1) | {"protocol": "1.9.0", "y": {}}, z=[])
    assert parse(payload).content == [SetLimit(Target.FEED_IN, Limit(value=0, active=True))]


def test_an_answer_gets_no_answer():
    reply = parse(message(data=BOTH, relation="q"))
    assert (len(reply.content), reply.wants_answer) == (2, False)
    assert not parse(message("ack", {"protocol": "2.0.0"})).wants_answer


def test_damaged_bytes_never_raise():
    dice, whole, refused = random.Random(1), message(data=limit(duration=60)), 0
    for _ in range(500):
        damaged = bytearray(whole)
        damaged[dice.randrange(len(whole))] = dice.randrange(256)
        refused += isinstance(parse(bytes(damaged)).content, MessageRejected)
    assert refused > 400
