"""A whole box with the lab's heat pump. The test is the backend, on Mosquitto behind the lab gateway."""

import asyncio
import contextlib
import ssl
import time
from datetime import timedelta

import pytest

from clscore.messages.base import new_id
from clslab.devices.eebus.appliance import REJECTED
from clslab.devices.eebus.device import EebusDevice
from tests.rigs.box import (
    powered,
    rig,  # noqa: F401
)
from tests.rigs.channel import box_settings
from tests.rigs.eebus import SKI, appliance, loopback
from tests.rigs.eedi import PREFIX, limit, message, power
from tests.support import eventually


class Site:
    def __init__(self, rig):
        self.rig, self.listen = rig, loopback()
        self.device = EebusDevice(appliance("eebus-go", lax=False), "pump", self.listen)

    @contextlib.asynccontextmanager
    async def box(self, ski=SKI):
        channel = box_settings(self.rig.gateway.pki, self.rig.gateway.gateway.address)
        eedi = {"channel": channel, "client_id": "eedi", "to_box": "box/down", "from_box": "box/up"}
        eebus = {"listen": self.listen, "loads": {"pump": {"rated_w": 6000, "ski": ski}}}
        reads = len(self.heard("read"))
        async with self.rig.box(eedi=eedi, eebus=eebus) as box:
            await eventually(lambda: len(self.heard("read")) > reads and box.eedi.link.connected)
            yield box

    def heard(self, kind):
        return [each for each in self.rig.backend.messages("up") if each["type"] == PREFIX + kind]

    def send(self, kind, data, **envelope):
        self.rig.backend.send("down", message(kind, data, id=(own := new_id()), **envelope))
        return own

    async def answer(self, kind, relation):
        found = await eventually(lambda: [it for it in self.heard(kind) if it.get("relation") == relation])
        return found[0]["data"]

    async def control(self, data):
        return (await self.answer("ack", self.send("control", data)))["errorNumber"]

    async def read(self, *parameters):
        return await self.answer("state", self.send("read", {"parameters": parameters}))


@pytest.fixture
def site(rig):
    return Site(rig)


async def test_limits_and_failsafes_are_acknowledged_once_the_device_has_them(site, monkeypatch, caplog):
    async with site.box() as box:
        orders = [
            site.send("control", it)
            for it in (limit(4300, duration=600), {"failsafes": power(consumption=4400)})
        ]
        assert (await site.read())["limits"]["power"]["active"]["consumption"]["active"] is False
        assert site.heard("ack") == []
        async with powered(site.device):
            for order in orders:
                assert (await site.answer("ack", order))["errorNumber"] == 0
            assert (site.device.view()["limit_w"], site.device.view()["failsafe_w"]) == (4300, 4400)
            state = await site.read()
            assert 500 < state["limits"]["power"]["active"]["consumption"].pop("duration") <= 600
            assert state["limits"] == limit(4300)["limits"] and state["failsafes"] == power(consumption=4400)
            assert state["supportedEebusUseCases"] == ["lpc", "mpc"]
            assert box.database.execute("SELECT 1 FROM shelves WHERE json LIKE '%CLS.EEDI dso%'")

            assert await site.control({"failsafes": power(consumption=5000)}) == 0
            assert site.device.view()["failsafe_w"] == 5000
            assert await site.control(limit(direction="production")) == 4
            assert await site.control(limit(10**12)) == 3
            assert await site.control(limit(-1, active=False)) == 1
            assert box.status().grid.limit_w == 4300 and "consumption.value: must be greater" in caplog.text

            notify = {"interval": 1, "endTime": int(time.time()) + 600, "source": ["controllable", "new"]}
            assert await site.control({"notify": notify}) == 0
            watts = {"total": {"value": {"number": 430000, "scale": -2}}}
            sample = [{"id": "box-controllable", "source": "controllable", "power": watts}]
            unasked = lambda: [it["data"] for it in site.heard("state") if "relation" not in it]  # noqa: E731
            await eventually(lambda: sample in [each.get("measurements") for each in unasked()])
            assert (await site.read("notify")).keys() == {"protocol", "timestamp", "notify"}
            assert await site.control({"notify": {}}) == 0 and "notify" not in await site.read()

            assert await site.control(limit(4300, active=False)) == 0
            assert site.device.view()["limit_w"] is None
            assert (await site.read("limits"))["limits"] == limit(4300, active=False)["limits"]

            monkeypatch.setattr("steuerbox.model.commands.CONFIRM_WITHIN", timedelta(seconds=0.2))
            site.device.refuse(True)
            assert await site.control(limit(0)) == 3
            monkeypatch.setattr(site.device.appliance, "write_setting", lambda *_: REJECTED)
            assert await site.control({"failsafes": power(consumption=4500)}) == 3
            assert site.device.view()["failsafe_w"] == 5000
            assert await site.control(limit(active=False)) == 3


async def test_a_trust_list_replaces_the_pairings_or_changes_nothing(site, pki):
    certificate = ssl.PEM_cert_to_DER_cert(pki.han("box").cert.read_text()).hex()
    async with site.box(ski=None) as box:
        assert await site.control({"trust": [{"certificate": certificate}]}) == 0
        assert (await site.read("trust"))["trust"] != [{"ski": SKI}]
        assert await site.control({"trust": [{"ski": SKI}]}) == 0
        own = box.eebus.status().ski
        for entries in (
            [{"ski": "a" * 40}, {"ski": "b" * 40}],
            [{"certificate": "3000"}],
            [{}],
            [{"ski": own}],
        ):
            assert await site.control({"trust": entries}) == 3
        assert (await site.read("trust"))["trust"] == [{"ski": SKI}]
        async with powered(site.device):
            await eventually(lambda: box.eebus.status().devices["pump"].state == "connected")
        assert await site.control({"trust": []}) == 0 and "trust" not in await site.read()


async def test_only_fresh_orders_count_and_they_last_until_the_section_is_removed(site, caplog):
    caplog.set_level("INFO")
    site.rig.backend.send("down", message(data=limit(0)), retain=True)
    async with site.box() as box:
        site.send("control", limit(1), relation="never-asked")
        await site.read()
        assert box.status().grid.limit_w is None
        assert "retained" in caplog.text and "no open read" in caplog.text
        site.send("control", limit(5000) | {"trust": []}, relation=site.heard("read")[-1]["id"])
        await eventually(lambda: box.status().grid.limit_w == 5000)
        assert "trust" not in await site.read() and site.heard("ack") == []
        site.rig.backend.send("down", b" " * 1_000_000)
        await eventually(lambda: len(site.heard("read")) == 2)
        assert "began a packet of 1000" in caplog.text
    async with site.box() as box:
        assert box.status().grid.limit_w == 5000
    async with site.rig.box() as box:
        await asyncio.sleep(0)
        assert box.status().grid.limit_w is None
