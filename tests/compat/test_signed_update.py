"""A box of release 0.1.0 takes today's code as a signed update: its own launcher, updater and database."""

import asyncio
import contextlib
import json
import os
import shutil
import subprocess
from dataclasses import replace

import httpx
import pytest
import tomli_w

from clscore.address import Address
from clscore.messages import updates
from clscore.messages.records import RECORD_TOPIC
from clscore.messages.sync import Ack
from clscore.records.audit import audit
from clscore.records.container import Entry
from clscore.releases import make_bundle
from clscore.times import utc_now
from clslab.devices.car import Car
from clslab.devices.keba.server import SimulatedKeba
from steuerbox.updates.launcher import MOST_STARTS
from steuerbox.updates.slots import UpdateFolder
from tests.compat.installed import install, todays_wheel
from tests.compat.release import released
from tests.rigs.box import rig  # noqa: F401
from tests.rigs.channel import box_settings
from tests.rigs.updates import KEY, NEW, offer_of, piece_of, trust
from tests.support import eventually, free_port

TOKEN = "a-token-for-this-test-alone"
# A sealed file leaves the release's list, and the step that the prelude breaks gets another name.
RENAMED = {"pkcs11_token": "moved_token", "record_evidence": "renamed_step"}
# In both releases: shorter waits, and a lasting fault that 0.1.0 names after a Python function.
PRELUDE = """
import functools, os, sys
os.sync = lambda: None
if sys.orig_argv[2:5] == ["-m", "steuerbox", "run"]:
    import anyio  # 0.1.0 loads it in a thread, which can fail while the fault below is logged
    from steuerbox.store.evidence import EvidenceStore
    from steuerbox.updates import updater
    updater.Pace = functools.partial(updater.Pace, quiet_s=0, healthy_s=float(os.environ["HEALTHY_S"]))
    EvidenceStore.save = lambda *_: 1 / 0
"""


class Site:
    def __init__(self, folder, rig, wallbox):
        self.backend, self.wallbox, self.port = rig.backend, wallbox, free_port()
        self.signed = {}
        self.data, self.config = folder / "data", folder / "box.toml"
        self.updates = UpdateFolder(self.data / "updates")
        self.updates.releases.mkdir(parents=True)
        self.python = install(released(), folder / "python", PRELUDE)
        self.environment = {
            "STEUERBOX_UPDATES": str(self.data / "updates"),
            "STEUERBOX_RELEASE_KEYS": str(trust(folder / "keys")),
        }
        channel = box_settings(rig.gateway.pki, rig.gateway.gateway.address)
        settings = {
            "version": 1,
            "id": "box",
            "state_dir": str(self.data / "state"),
            "channel": {key: str(getattr(channel, key)) for key in channel.model_fields_set},
            "uplink": {"secret": "s"},
            "web": {"listen": f"127.0.0.1:{self.port}", "token": TOKEN},
            "keba": {"listen": f"127.0.0.1:{free_port()}"},
            "chargers": {"garage": {"driver": "keba-udp", "address": str(wallbox.address)}},
            "metrology": {"chargers": {"garage": {"meter_id": "M1"}}},
        }
        self.config.write_text(tomli_w.dumps(settings))

    @contextlib.asynccontextmanager
    async def started(self, healthy_s=3600):
        """As the service's unit does it."""
        launcher = [self.python, "-I", "-m", "steuerbox.updates.launcher", "--service"]
        environment = os.environ | self.environment | {"HEALTHY_S": str(healthy_s)}
        with subprocess.Popen([*launcher, "run", "--config", self.config], env=environment) as process:
            try:
                yield process
            finally:
                process.terminate()
                await asyncio.to_thread(process.wait)

    def answer(self, bundle):
        """Confirms what has arrived, and sends the pieces that are wanted."""
        while self.backend.heard:
            each = self.backend.heard.pop(0)
            topic = each.topic.removeprefix("box/")
            if topic in (RECORD_TOPIC, updates.REPORT_TOPIC, updates.WANTED_TOPIC):
                message = json.loads(each.payload)
                self.backend.send("control/ack", Ack(message_ids=[message["message_id"]]))
                if topic == updates.WANTED_TOPIC:
                    self.backend.send(updates.PIECE_TOPIC, piece_of(bundle, message))
                elif topic == RECORD_TOPIC:
                    self.signed[message["series"], message["number"]] = message

    async def serve(self, bundle):
        while True:
            self.answer(bundle)
            await asyncio.sleep(0.005)

    def series(self, name):
        return [message for (series, _), message in sorted(self.signed.items()) if series == name]

    def logged(self, kind, detail):
        entries = [json.loads(each["text"]) for each in self.series("logbook")]
        return [entry["details"].get(detail) for entry in entries if entry["kind"] == kind]

    async def status(self):
        async with httpx.AsyncClient(headers={"Authorization": f"Bearer {TOKEN}"}, trust_env=False) as client:
            with contextlib.suppress(httpx.TransportError):
                return (await client.get(f"http://127.0.0.1:{self.port}/api/v1/status")).json()
        return None

    async def wait_for_wallbox(self, **wanted):
        async def shows():
            status = await self.status()
            return status and status["chargers"]["garage"].items() >= wanted.items() and status

        return await eventually(shows, timeout=60)

    async def charge(self):
        """Returns the code's hash in the record, which must be fit for a bill."""
        before = len(self.series("charge"))
        self.wallbox.plug(Car(start_delay_s=0, ramp_a_per_s=1000))
        await self.wait_for_wallbox(plugged=True)
        await eventually(lambda: self.wallbox.power_w)
        self.wallbox.unplug()
        await eventually(lambda: len(self.series("charge")) > before, timeout=60)
        result = audit([Entry(each["text"], each["key"]) for each in self.series("charge")])
        assert (result.ok, [each.is_sound for each in result.charges]) == (True, [True] * (before + 1))
        return result.charges[-1].first.text("XS")


@pytest.mark.timeout(300)
async def test_a_released_box_goes_on_billing_after_the_update_and_after_a_rollback(rig, tmp_path):
    bundle = make_bundle(KEY, NEW, "0.1.0", todays_wheel(NEW, RENAMED))
    wallbox = SimulatedKeba(Address("127.0.0.1", 0), reply_port=None)
    site = Site(tmp_path, rig, wallbox)
    tasks = [asyncio.create_task(each) for each in (wallbox.run(), site.serve(bundle))]
    try:
        await _update_and_roll_back(site, bundle, tmp_path / "on trial")
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)


async def _update_and_roll_back(site, bundle, kept):
    def steps():
        return site.logged("update", "step")

    async with site.started() as process:
        known = (await site.wait_for_wallbox(online=True))["problems"]
        await eventually(lambda: site.logged("start", "code"))
        site.backend.send(
            updates.OFFER_TOPIC, updates.UpdateOffer(issued_at=utc_now(), offer=offer_of(bundle))
        )
        await eventually(lambda: process.poll() is not None or {"refused", "failed"} & set(steps()), 120)
        assert site.updates.read().trial == NEW, site.logged("update", "detail")
    assert known == {"attach.<locals>.record_evidence": "division by zero"}

    async with site.started():
        problems = (await site.wait_for_wallbox(online=True))["problems"]
        assert len(problems) == 1 and problems.keys() != known.keys()
        new_code = await site.charge()
    (old_code, _) = site.logged("start", "code")
    assert site.logged("seal", "code") == [old_code, f"{old_code} {new_code}"]
    shutil.copytree(site.data, kept)
    heard_on_trial = dict(site.signed)

    site.updates.write(replace(site.updates.read(), starts=MOST_STARTS))
    async with site.started():
        assert (await site.wait_for_wallbox(online=True))["problems"] == known
        assert await site.charge() == old_code
    assert steps() == ["downloading", "waiting", "trial", "rolled-back"]
    assert site.logged("seal", "code")[2:] == [old_code]
    assert site.logged("start", "version") == ["0.1.0", NEW, "0.1.0"]

    # The same trial once more, now to its good end.
    shutil.rmtree(site.data)
    kept.rename(site.data)
    site.signed = heard_on_trial
    async with site.started(healthy_s=1):
        await eventually(lambda: len(steps()) > 3, timeout=60)
    assert steps() == ["downloading", "waiting", "trial", "installed"]
    assert site.logged("seal", "code")[2:] == [new_code]
    assert site.logged("start", "version") == ["0.1.0", NEW, NEW]
    assert site.updates.read().current == NEW
