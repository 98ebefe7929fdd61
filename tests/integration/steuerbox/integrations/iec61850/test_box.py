"""The independent `iec61850` client against a whole box with the lab's relay module."""

import asyncio
import contextlib
import time
from datetime import UTC, datetime, timedelta

import pytest

from clscore.channel.streams import listening
from clscore.messages.commands import Function, Level, Target
from clscore.times import BERLIN
from clslab.devices.relay_module import RelayModule
from steuerbox.integrations.local_commands import LocalCommands
from tests.rigs.box import (
    powered,
    rig,  # noqa: F401
)
from tests.rigs.channel import ANY_PORT, box_settings, lab
from tests.rigs.eebus import loopback
from tests.support import eventually

iec61850 = pytest.importorskip("iec61850")
pytest.importorskip("open61850")

from open61850.data import FloatData, StructureData, TimestampData  # noqa: E402
from open61850.mms import MmsClient  # noqa: E402

FC = iec61850.FC
BOARD = loopback()
RELAYS = {
    "boards": {"b": {"driver": "modbus", "address": BOARD, "relays": {"S1": 0, "S2": 1, "W4": 2}}},
    "outputs": {"dimming": {"role": "grid", "contacts": ["W4"], "hold_s": 0}},
}


class Client:
    def __init__(self, connection):
        self.connection = connection

    async def write(self, node, values, **numbers):
        for name, number in numbers.items():
            await self.connection.write_int32(f"{node}.{name}.setVal", FC.SP, number)
        for entry, value in enumerate(values, start=1):
            name = f"ValSPG{entry:03}.setVal" if isinstance(value, bool) else f"ValASG{entry:03}.setMag.f"
            write = self.connection.write_bool if isinstance(value, bool) else self.connection.write_float
            await write(f"{node}.{name}", FC.SP, value)

    async def start_daily(self, node, start):
        """This client cannot write a timestamp."""
        start = start.astimezone(BERLIN)
        await self.connection.write_int32(f"{node}.StrTm01.setCal.occPer", FC.SP, 1)
        await self.connection.write_uint32(f"{node}.StrTm01.setCal.hr", FC.SP, start.hour)
        await self.connection.write_uint32(f"{node}.StrTm01.setCal.mn", FC.SP, start.minute)

    async def operate(self, name):
        control = self.connection.create_control_object(name, iec61850.ControlModel.DIRECT_NORMAL)
        return (await control.operate(True)).success

    async def status(self, name):
        return await self.connection.read(f"{name}.stVal", FC.ST)

    async def shows(self, name, value):
        async def is_shown():
            return await self.status(name) == value

        await eventually(is_shown)


@contextlib.asynccontextmanager
async def connected(address):
    connection = await iec61850.IedConnection.connect(str(address), timeout_ms=30_000)
    try:
        yield Client(connection)
    finally:
        await connection.abort()


@contextlib.asynccontextmanager
async def served(rig, writable=("S1", "W4", "consumption"), **settings):
    async with rig.box(relays=RELAYS, iec61850={"listen": ANY_PORT, "writable": writable, **settings}) as box:
        yield box, await eventually(lambda: box.iec61850.address)


@contextlib.asynccontextmanager
async def behind_gateway(pki):
    """The box's channel settings, and the port at the far end of that channel."""
    clients = asyncio.Queue()

    async def accept(reader, writer):
        clients.put_nowait((reader, writer))
        await asyncio.Event().wait()

    async def join(leg):
        reader, writer = await clients.get()

        async def downward():
            while data := await reader.read(65536):
                await leg.write(data)

        with contextlib.closing(writer):
            task = asyncio.create_task(downward())
            try:
                while data := await leg.read():
                    writer.write(data)
            finally:
                task.cancel()

    async with lab(pki, join) as gateway, listening(ANY_PORT, accept) as port:
        yield box_settings(pki, gateway.gateway.address), port


async def test_a_schedule_switches_a_relay_on_time_is_outranked_and_outlasts_a_restart(rig, pki):
    low, high = "BoxS1/FSCH1", "BoxS1/FSCH2"
    async with powered(RelayModule(BOARD, ["S1", "S2", "W4"])) as module:
        async with (
            behind_gateway(pki) as (channel, port),
            served(rig, channel=channel) as (box, _),
            connected(port) as client,
        ):
            assert "BoxS1" in await client.connection.get_server_directory()
            start = (datetime.now(UTC) - timedelta(minutes=1)).replace(second=0, microsecond=0)
            await client.start_daily(low, start)
            await client.write(low, [False] + [True] * 9, NumEntr=10)
            interval_s = int(time.time() - start.timestamp()) + 3
            await client.write(low, [], SchdIntv=interval_s)
            assert await client.operate(f"{low}.EnaReq") and await client.status(f"{low}.SchdSt") == 4
            await eventually(lambda: module.contacts["S1"])
            assert 0 <= time.time() - start.timestamp() - interval_s < 10
            assert await client.status(f"{low}.SchdEntr") == 2
            next_start = await client.connection.read_timestamp(f"{low}.NxtStrTm.stVal", FC.ST)
            assert timedelta(hours=23) <= next_start - start <= timedelta(hours=25)

            await client.start_daily(high, start)
            await client.write(high, [False], NumEntr=1, SchdPrio=200)
            assert await client.operate(f"{high}.EnaReq")
            await eventually(lambda: not module.contacts["S1"])
            assert await client.status("BoxS1/FSCC1.ActSchdRef") == high
            await client.shows("BoxS1/FSCC1.Health", 1)

            other = LocalCommands(box.controller, "test")
            emergency = other.submit(Function.EMERGENCY, target=Target.S1, level=Level(closed=True))
            await client.shows("BoxS1/GGIO1.Ind1", True)
            assert await client.status("BoxS1/FSCC1.Health") == 2
            other.revoke(emergency)

        async with served(rig) as (_, address), connected(address) as client:
            assert await client.connection.read_int32(f"{high}.SchdPrio.setVal", FC.SP) == 200
            assert await client.status("BoxS1/FSCC1.ActSchdRef") == high
            await eventually(lambda: not module.contacts["S1"])
            assert await client.operate(f"{high}.DsaReq") and await client.status(f"{high}.SchdSt") == 1
            await eventually(lambda: module.contacts["S1"])
        async with served(rig) as (box, _):
            box.database.execute("UPDATE shelves SET json = '{}' WHERE shelf = 'iec61850' AND key = ?", low)
        async with served(rig) as (box, address), connected(address) as client:
            await client.status(f"{low}.SchdSt")
            runs = [
                each.sender
                for each in box.controller.state.commands.open_commands()
                if each.kind == Function.SCHEDULE
            ]
            assert low in runs, "a schedule that cannot be read keeps its runs"
        async with served(rig, writable=()):
            await eventually(lambda: not module.contacts["S1"])


async def test_a_power_schedule_runs_once_above_its_reserve_and_bad_traffic_changes_nothing(rig, caplog):
    node, reserve = "BoxConsumption/FSCH1", "BoxConsumption/ResFSCH1"
    async with served(rig) as (box, address), connected(address) as client:

        def write_natively(name, value):
            with MmsClient.connect(address.host, address.port) as native:
                native.write(name, value)

        async def refusal(node):
            assert not await client.operate(f"{node}.EnaReq")
            return await client.status(f"{node}.SchdEnaErr")

        assert await refusal(node) == 2
        await client.write(node, [], NumEntr=1, SchdIntv=0)
        assert await refusal(node) == 3
        await client.write(node, [], SchdIntv=2)
        assert await refusal(node) == 4
        await asyncio.to_thread(
            write_natively, f"{node}$SP$ValASG001", StructureData([StructureData([FloatData(4200)])])
        )
        assert await refusal(node) == 6
        await client.write("BoxW4/ResFSCH1", [True])
        assert await refusal("BoxW4/ResFSCH1") == 99

        await client.write(reserve, [9000.0])
        await client.connection.write_bool(f"{node}.SchdReuse.setVal", FC.SP, True)
        assert await client.operate(f"{reserve}.EnaReq") and await client.operate(f"{node}.EnaReq")
        assert (await client.status(f"{node}.SchdSt"), box.status().grid.limit_w) == (2, 9000)
        await asyncio.to_thread(write_natively, f"{node}$SP$StrTm01$setTm", TimestampData(datetime.now(UTC)))
        await eventually(lambda: box.status().grid.limit_w == 4200)
        await client.shows(f"{node}.SchdSt", 2)
        assert await client.connection.read_float("BoxConsumption/FSCC1.ValMV.mag.f", FC.MX) == 9000

        for name, constraint, value, cause in (
            ("BoxS2/FSCH1.NumEntr.setVal", FC.SP, 1, "iec61850.writable"),
            (f"{node}.EnaReq.ctlModel", FC.CF, 0, "iec61850.writable"),
            (f"{node}.SchdSt.stVal", FC.ST, 4, "iec61850.writable"),
            ("BoxS1/FSCC1.Schd01.setSrcRef", FC.SP, "x", "iec61850.writable"),
            ("BoxS1/FSCH1.NumEntr.setVal", FC.SP, "x", "another type"),
            ("BoxConsumption/FSCH2.ValASG001.setMag.f", FC.SP, float("nan"), "out of range"),
            (f"{reserve}.ValASG001.setMag.f", FC.SP, 0.0, "DsaReq first"),
        ):
            caplog.clear()
            with pytest.raises(iec61850.IedError):
                await client.connection.write(name, constraint, value)
            assert cause in caplog.text
        assert not await client.operate("BoxS2/FSCH1.EnaReq")
        for traffic, cause in (
            (b"GET / HTTP/1.1\r\n\r\n", "not ISO on TCP"),
            (b"\x03\x00\xff\xff", "more than 16384 bytes"),
            (b"\x03\x00\x00\x07\x02\xf0\x80", "a malformed message"),
        ):
            reader, writer = await asyncio.open_connection(address.host, address.port)
            with contextlib.closing(writer):
                writer.write(traffic)
                assert await reader.read() == b"" and cause in caplog.text
        assert box.status().grid.limit_w == 9000
