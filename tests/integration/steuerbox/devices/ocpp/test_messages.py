"""Logins, and messages as real stations bend them."""

import asyncio
import contextlib
import socket
from types import SimpleNamespace

import pytest
from websockets.exceptions import ConnectionClosed, InvalidStatus

from steuerbox.devices.ocpp.descriptor import OcppChargerSettings, check_stations
from steuerbox.model.setpoints import ChargerSetpoint
from tests.rigs.charger_contract import Bench
from tests.rigs.ocpp import PASSWORD, OcppRig
from tests.support import eventually

pytestmark = pytest.mark.usefixtures("fast_time")
POWER = "Power.Active.Import"


@pytest.fixture
async def rig(start):
    rig = OcppRig(start)
    await eventually(lambda: "ws://" in rig.charger.read().problem)
    return rig


@pytest.mark.parametrize(
    ("login", "code", "hint"),
    [
        ({"password": b"wrong"}, 401, "password is wrong"),
        ({"password": b""}, 401, "password is wrong"),
        ({"station_id": "CP2"}, 404, "'CP2' tried"),
        ({"protocol": "ocpp2.0.1"}, 400, "does not offer OCPP 1.6J"),
    ],
)
async def test_a_refused_login_tells_the_installer_why(rig, login, code, hint):
    with pytest.raises(InvalidStatus) as refusal:
        async with rig.peer(**login):
            pass
    assert refusal.value.response.status_code == code
    assert hint in rig.charger.read().problem


async def test_a_new_connection_with_a_binary_key_replaces_the_old(rig):
    async with rig.peer() as old, rig.peer(password=bytes.fromhex(PASSWORD)) as new:
        await old.connection.wait_closed()
        assert (await new.call("BootNotification"))["status"] == "Accepted"
        assert rig.charger.read().online
    await eventually(lambda: "was lost" in (rig.charger.read().problem or ""))


async def test_a_taken_port_is_named_and_tried_again(start):
    rig = OcppRig(start)
    with socket.create_server((rig.address.host, rig.address.port)):
        await eventually(lambda: "check ocpp.listen" in rig.charger.read().problem)
    await eventually(lambda: "ws://" in rig.charger.read().problem)


async def test_samples_are_converted_ordered_and_run_out(rig):
    async with rig.peer() as peer:
        await peer.call("StatusNotification", connectorId=1, status="Charging", errorCode="NoError")
        phases = [{"value": "1.5", "measurand": POWER, "unit": "kW", "phase": f"L{n}-N"} for n in (1, 2)]
        await peer.sample(*phases, {"value": 939.25, "unit": "kWh"}, {"value": "NaN", "measurand": POWER})
        await peer.sample({"value": "9", "measurand": POWER}, at="2026-01-05T11:00:00Z")
        await peer.sample({"value": "0"}, at="2026-01-05T12:00:05Z")
        assert (rig.charger.read().power_w, rig.charger.read().meter_wh) == (3000, 939_250)
        for _ in range(8):
            await asyncio.sleep(5)
            await peer.call("Heartbeat")
        assert (rig.charger.read().online, rig.charger.read().power_w) == (True, None)
        await peer.call("StatusNotification", connectorId=1, status="SuspendedEV", errorCode="NoError")
        assert rig.charger.read().power_w == 0


async def test_sockets_are_kept_apart_and_share_the_stations_fault(rig):
    second = rig.add("yard", connector=2)
    async with rig.peer() as peer:
        await peer.sample({"value": "2300", "measurand": POWER}, connector=2)
        await peer.call("StatusNotification", connectorId=0, status="Faulted", errorCode="GroundFailure")
        assert (rig.charger.read().power_w, second.read().power_w) == (None, 2300)
        assert "GroundFailure" in second.read().problem


async def test_a_repeated_start_keeps_its_id_and_an_unknown_stop_is_taken(rig):
    start = {"connectorId": 1, "idTag": "A", "meterStart": 5, "timestamp": "2026-01-05T12:00:00Z"}
    async with rig.peer() as peer:
        first = await peer.call("StartTransaction", **start)
        assert await peer.call("StartTransaction", **start) == first
        assert await peer.call("StopTransaction", transactionId=-1, meterStop=9) == {}
        assert rig.charger.read().rfid_tag == "A"
        later = await peer.call("StartTransaction", **start | {"timestamp": "2026-01-05T13:00:00Z"})
        assert later["transactionId"] > first["transactionId"]


async def test_a_signed_value_is_acknowledged_only_once_it_is_taken(rig):
    taken, signed = [], {"value": "OCMF|{}|{}", "format": "SignedData"}
    keys = '{"meters": [{"connectorId": 1, "type": "SIGNATURE", "publicKey": "3059AB"}]}'
    async with rig.peer() as peer:
        await peer.call(
            "DataTransfer", vendorId="generalConfiguration", messageId="setMeterConfiguration", data=keys
        )
        rig.signed = lambda charger, record: 1 / 0
        assert await peer.sample(signed, transactionId=4) == "InternalError"
        rig.signed = lambda charger, record: taken.append(record)
        assert [await peer.sample(signed, transactionId=4) for _ in range(2)] == [{}, {}]
    assert [(each.data, each.public_key, each.transaction) for each in taken] == [
        ("OCMF|{}|{}", "3059AB", "4")
    ]


@pytest.mark.parametrize(
    "junk",
    ["{", "[]", '[2,"1",[],{}]', '[2,"1","Heartbeat",7]', "[" * 9999, b"\xff", "x" * 300_000],
    ids=range(7),
)
async def test_junk_never_stops_the_central_system(rig, junk, caplog):
    async with rig.peer() as peer:
        assert await peer.call("MeterValues", connectorId="one") == "FormationViolation"
        with contextlib.suppress(ConnectionClosed):
            await peer.connection.send(junk)
            await peer.call("Heartbeat")
    async with rig.peer() as peer:
        assert "currentTime" in await peer.call("Heartbeat")
    assert "Traceback" not in caplog.text


def test_settings_that_leave_a_station_open_or_ambiguous_are_refused():
    station = {"driver": "ocpp", "station_id": "CP1"}
    with pytest.raises(ValueError, match="without_password"):
        OcppChargerSettings(**station)
    one = OcppChargerSettings(**station, password=PASSWORD)
    with pytest.raises(ValueError, match="station_id and connector of a"):
        check_stations({"a": one, "b": one})
    with pytest.raises(ValueError, match="must be that of a"):
        check_stations({"a": one, "b": OcppChargerSettings(**station, connector=2, without_password=True)})


async def test_a_station_that_answers_nothing_is_dropped(rig):
    async with rig.peer():
        bench = Bench(rig.charger, SimpleNamespace(offered_a=None), setpoint=ChargerSetpoint(6, 6))
        await bench.until(lambda: "answers no request" in (bench.reading.problem or ""), within_s=90)
