"""How light boxes find a head end."""

import asyncio
import contextlib
import random
import socket

from clscore.address import Address
from clscore.backoff import Backoff
from clscore.channel.tls import Pinned, TlsContext, read_certificates
from clslab.fleet.boxes import LightBox, Surroundings, running
from clslab.pki import LabPki
from tests.support import eventually


async def test_the_first_attempt_passes_over_a_dead_head_end_and_spreads_over_the_rest(tmp_path, monkeypatch):
    monkeypatch.setattr("clslab.fleet.boxes.random", random.Random(0))
    monkeypatch.setattr("clslab.fleet.boxes.Backoff", lambda **_: Backoff(3600, 3600))  # no second attempt
    pki, calls = LabPki(tmp_path), []
    trust = Pinned(read_certificates(pki.emt().cert)[:1])
    gateway = TlsContext(pki.gateway("ELAB0000000000").identity(), trust)

    def note_call(_, writer):
        calls.append(Address(*writer.get_extra_info("sockname")))
        writer.close()

    async with contextlib.AsyncExitStack() as stack:
        dead = stack.enter_context(socket.socket())
        dead.bind(("127.0.0.1", 0))  # it does not listen, so it refuses
        alive = []
        for _ in range(2):
            server = await stack.enter_async_context(await asyncio.start_server(note_call, "127.0.0.1", 0))
            alive.append(Address(*server.sockets[0].getsockname()))
        around = Surroundings([Address(*dead.getsockname()), *alive])
        async with running([LightBox(f"box-{number}", "secret", gateway, around) for number in range(12)]):
            await eventually(lambda: len(calls) == 12)

    assert set(calls) == set(alive)
