"""A real box in this process, behind the lab gateway. The test is the backend, on a real Mosquitto."""

import asyncio
import contextlib
import json
import subprocess

import pytest

from clscore.address import Address
from clscore.mqtt import MqttError, connect_mqtt
from steuerbox.config.box import BoxConfig
from steuerbox.runtime.wiring import assemble
from steuerbox.store.database import Database
from tests.rigs.channel import box_settings, lab
from tests.support import eventually, free_port, program


class Backend:
    def __init__(self, connection):
        self._connection = connection
        self.heard = []

    async def listen(self):
        while True:
            self.heard.append(await self._connection.receive())

    def send(self, topic, message, retain=False):
        payload = message if isinstance(message, bytes) else message.encode()
        self._connection.publish(f"box/{topic}", payload, retain=retain)

    def messages(self, topic):
        return [json.loads(each.payload) for each in self.heard if each.topic == f"box/{topic}"]


class Rig:
    def __init__(self, folder, gateway, backend):
        self.folder = folder
        self.gateway = gateway
        self.backend = backend

    @contextlib.asynccontextmanager
    async def box(self, **sections):
        channel = box_settings(self.gateway.pki, self.gateway.gateway.address)
        config = BoxConfig(
            version=1, id="box", state_dir=self.folder, channel=channel, uplink={"secret": "s"}, **sections
        )
        with contextlib.closing(Database(self.folder / "box.sqlite")) as database:
            box = assemble(config, database)
            hellos = len(self.backend.messages("connection/hello"))
            async with _running(box.run()):
                # Until its first Hello is heard, a test could take that for the answer to a request.
                await eventually(lambda: len(self.backend.messages("connection/hello")) > hellos)
                await eventually(lambda: box.status().connected)
                yield box


@contextlib.asynccontextmanager
async def _running(coroutine):
    task = asyncio.create_task(coroutine)
    try:
        yield
    finally:
        task.cancel()
        with contextlib.suppress(asyncio.CancelledError):
            await task


@contextlib.asynccontextmanager
async def _mosquitto(folder):
    address = Address("127.0.0.1", free_port())
    config = folder / "mosquitto.conf"
    config.write_text(f"listener {address.port} {address.host}\nallow_anonymous true\nlog_dest none\n")

    async def answers():
        with contextlib.suppress(MqttError):
            async with connect_mqtt(address, "probe"):
                return True

    with subprocess.Popen([program("mosquitto"), "-c", config]) as broker:
        try:
            await eventually(answers)
            yield address
        finally:
            broker.kill()


@contextlib.asynccontextmanager
async def box_rig(folder, pki, **gateway_settings):
    async with _mosquitto(folder) as broker:

        async def forward(leg):
            reader, writer = await asyncio.open_connection(broker.host, broker.port)

            async def downward():
                with contextlib.suppress(Exception):
                    while data := await reader.read(65536):
                        await leg.write(data)

            with contextlib.closing(writer):
                async with _running(downward()):
                    while data := await leg.read():
                        writer.write(data)

        async with (
            lab(pki, forward, **gateway_settings) as gateway,
            connect_mqtt(broker, "backend") as client,
        ):
            await client.subscribe(["box/#"])
            backend = Backend(client)
            async with _running(backend.listen()):
                yield Rig(folder / "state", gateway, backend)


@contextlib.asynccontextmanager
async def powered(device):
    task = asyncio.create_task(device.run())
    try:
        yield device
    finally:
        task.cancel()
        await asyncio.wait([task])


@pytest.fixture
async def rig(tmp_path, pki):
    async with box_rig(tmp_path, pki) as running:
        yield running
