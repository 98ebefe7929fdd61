import asyncio
import contextlib
import socket
import time

import pytest

from clscore.address import Address
from clscore.channel.streams import listening
from clscore.channel.tls import Pinned, TlsContext, read_certificates
from clscore.ntp.packet import NtpError
from clscore.ntp.sources import ask_plain
from clslab.gateway.time_service import TimeService
from clslab.pki import LabPki
from steuerbox.config.sections import BoxTimeSettings
from steuerbox.metrology.clock import BoxClock
from steuerbox.metrology.clock_helper import correct
from tests.rigs.channel import ANY_PORT, GATEWAY_ID, box_settings
from tests.rigs.chrony import chronyd
from tests.support import eventually


class WrongClock:
    def __init__(self, behind_s):
        self.behind_s = behind_s

    def now_s(self):
        return time.time() - self.behind_s

    def step(self, offset_s):
        self.behind_s -= offset_s

    slew = step


async def until_state(clock, state):
    async def reached():
        return (await clock.check()).state == state

    await eventually(reached)
    return clock.verdict()


@contextlib.asynccontextmanager
async def gateway_time(tmp_path, **channel):
    pki = LabPki(tmp_path)
    context = TlsContext(
        pki.gateway_han(GATEWAY_ID).identity(), Pinned(read_certificates(pki.han("box").cert))
    )
    service = TimeService(context.server)
    async with listening(ANY_PORT, service.serve) as address:
        changes = {key: pki.han(name).cert for key, name in channel.items()}
        yield service, BoxClock(BoxTimeSettings(server=address), box_settings(pki, address, **changes))


async def test_chrony_proves_a_clock_right_then_wrong_then_is_lost(tmp_path):
    wall = WrongClock(0)
    with chronyd(tmp_path) as address:
        settings = BoxTimeSettings(source="ntp", server=address, interval_s=0.1, fresh_s=1)
        clock = BoxClock(settings, None, wall.now_s)
        verdict = await until_state(clock, "trusted")
        assert abs(verdict.offset_s) <= verdict.delay_s / 2 + 0.1
        wall.behind_s = -12
        assert not clock.verdict().trusted
        assert "s ahead; the limit is 9 s" in (await until_state(clock, "wrong")).problem
    assert f"time server {address}" in (await until_state(clock, "stale")).problem


async def test_an_unsynchronised_chrony_is_not_believed(tmp_path):
    with chronyd(tmp_path, synchronised=False) as address:
        clock = BoxClock(BoxTimeSettings(source="ntp", server=address), None)

        async def refused():
            return "no right time" in (await clock.check()).problem

        await eventually(refused)
    assert clock.verdict().state == "unchecked"


async def test_an_unset_clock_is_stepped_through_the_helper(tmp_path):
    wall = WrongClock(time.time())

    async def helper(reader, writer):
        writer.write(correct(await reader.readline(), wall, tmp_path / "stepped").encode())
        writer.close()

    with chronyd(tmp_path) as address:
        settings = BoxTimeSettings(source="ntp", server=address, interval_s=0.1, helper=tmp_path / "s")
        clock = BoxClock(settings, None, wall.now_s)
        async with await asyncio.start_unix_server(helper, tmp_path / "s"):
            true_times = []
            running = asyncio.create_task(clock.run(true_times.append))
            await eventually(lambda: clock.verdict().trusted)
            running.cancel()
    assert abs(wall.behind_s) < 5
    assert true_times[0].timestamp() == pytest.approx(time.time(), abs=60)


async def test_a_silent_server_times_out():
    with socket.socket(type=socket.SOCK_DGRAM) as silent:
        silent.bind(("127.0.0.1", 0))
        with pytest.raises(NtpError, match=r"no answer within 0\.05 s"):
            await ask_plain(Address(*silent.getsockname()), timeout_s=0.05)


async def test_the_gateway_gives_the_time_inside_tls(tmp_path):
    async with gateway_time(tmp_path) as (service, clock):
        assert (await clock.check()).trusted
        service.ahead_s = 60
        verdict = await clock.check()
    assert verdict.state == "wrong"
    assert verdict.offset_s == pytest.approx(60, abs=verdict.delay_s / 2 + 0.1)


async def test_held_back_replies_raise_a_warning(tmp_path):
    async with gateway_time(tmp_path) as (service, clock):
        usual_s = (await clock.check()).delay_s
        service.hold_s = 2 * usual_s + 0.1
        assert "someone may be delaying it" in (await clock.check()).problem


async def test_time_from_another_gateway_is_refused(tmp_path):
    async with gateway_time(tmp_path, gateway_cert="stranger") as (_, clock):
        verdict = await clock.check()
    assert verdict.state == "unchecked"
    assert "certificate" in verdict.problem
