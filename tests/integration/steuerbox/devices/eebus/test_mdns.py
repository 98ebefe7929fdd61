"""Finding devices and being found, on the loopback interface."""

import pytest

from clscore.messages.eebus import Pairing
from tests.rigs.eebus import SKI, Pair
from tests.support import eventually

zeroconf = pytest.importorskip("zeroconf.asyncio")
SERVICE = "_ship._tcp.local."


@pytest.fixture
def only_loopback(monkeypatch):
    """zeroconf would listen on every address. Bound to the group, it hears only where it has joined."""
    from zeroconf._utils import net

    new_socket = net.new_socket

    def bound(*arguments, bind_addr, **options):
        return new_socket(*arguments, bind_addr=(bind_addr[0] or "224.0.0.251",), **options)

    monkeypatch.setattr(net, "new_socket", bound)


async def test_a_device_is_found_paired_and_dialled_and_finds_the_box(only_loopback, start, tmp_path):
    pair = Pair(tmp_path, box_dials=True, mdns=True)
    pair.service.pair("pump", Pairing())
    start(pair.service), start(pair.device)
    async with zeroconf.AsyncZeroconf(interfaces=["127.0.0.1"]) as network:
        for name, ski in (("bad", "no SKI"), ("pump", SKI)):
            place = {"port": pair.address.port, "server": f"{name}.local.", "parsed_addresses": ["127.0.0.1"]}
            text = {"ski": ski, "brand": "Lab\n", "model": "Pump"}
            info = zeroconf.AsyncServiceInfo(SERVICE, f"{name}.{SERVICE}", properties=text, **place)
            await network.async_register_service(info, cooperating_responders=True)
        [found] = await eventually(lambda: [each for each in pair.service.candidates if each.ski == SKI])
        assert (found.label, found.address) == ("Lab Pump", pair.address)
        pair.service.pair("pump", Pairing(ski=SKI))
        pair.load.allow(3000)
        await eventually(lambda: pair.limit_w == 3000)
        box = await network.async_get_service_info(SERVICE, f"{pair.service.guard.ship_id}.{SERVICE}", 20_000)
    assert (box.port, box.decoded_properties["ski"]) == (pair.listen.port, pair.service.ski)
    assert box.decoded_properties["path"] == "/ship/"
