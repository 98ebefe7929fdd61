"""Each fault is found at its own step, with the service running or not."""

import asyncio
import json

import pytest

from clscore.channel.errors import UnknownNameError
from clscore.channel.home import Attempt
from clslab.devices.modbus.makes import MAKES
from steuerbox.doctor.path import path_steps
from steuerbox.doctor.report import Report
from steuerbox.doctor.stopped import examine
from tests.rigs.backend import SECRET
from tests.rigs.channel import box_settings
from tests.rigs.gateways import local, running
from tests.rigs.trust import (
    MODES,
    backend,  # noqa: F401
    command,
    pki,  # noqa: F401
    site_in,
)
from tests.support import eventually

BRIEF = {"target_timeout_s": 0.3}


def states(report):
    return {step.device or step.name: step.state for step in report.steps}


def assert_fails(report, step, words):
    failure = report.first_failure
    assert failure.name == step and not report.ok, report.steps
    assert words in f"{failure.detail} {failure.todo} {failure.ask_gwa}"
    assert failure.todo


@pytest.mark.parametrize("mode", MODES)
async def test_a_sound_site_passes_and_its_service_is_not_disturbed(backend, tmp_path, mode):
    async with site_in(backend, tmp_path, mode) as site:
        config = site.config(time={"server": str(site.gateway.time_address)}, state_dir="long" * 30)
        expected = dict.fromkeys(("certificates", "tcp", "tls", "profile", "mqtt", "time"), "ok")
        expected |= {"socks": "ok" if mode == "hks3" else "skipped", "devices": "skipped"}
        stopped = await examine(config)
        assert (states(stopped), stopped.is_from_service) == (expected, False)
        async with site.box(config) as box:
            opened = site.gateway.channels_opened
            live = await examine(config)
            assert (states(live), live.is_from_service) == (expected, True)
            assert box.link.connected and site.gateway.channels_opened == opened
            assert any("handshake done" in line for line in live.trace)


@pytest.mark.parametrize(
    ("mode", "gateway", "channel", "step", "words"),
    [
        ("hks3", {}, {"key": "missing.key"}, "certificates", "certificates make"),
        ("hks3", {}, {"gateway": str(local())}, "tcp", "Is the CLS interface switched on"),
        ("hks5", {}, {"accept": "127.0.0.1:0", **BRIEF}, "tcp", "Is a profile for HKS5 installed"),
        ("hks3", {"method": 6}, {}, "socks", "try 0x06"),
        ("hks3", {"modes": ["sni"]}, {}, "socks", 'mode = "sni"'),
        ("hks3", {}, {"gateway_cert": "box.crt"}, "tls", "present HAN certificate"),
        ("hks3", {"han_groups": ["secp384r1"]}, {}, "tls", "--curve secp384r1"),
        ("hks3", {"framing": "never"}, {"handshake_timeout_s": 1}, "tls", "channel.framing"),
        ("hks3", {}, {"option_request": "00"}, "profile", "option phase"),
        ("hks3", {}, {"target": "other.example:1"}, "profile", "to other.example:1?"),
        ("sni", {}, {"target": "other.example:1"}, "profile", "to other.example:1?"),
    ],
)
async def test_a_wrong_setting(backend, tmp_path, mode, gateway, channel, step, words):
    async with site_in(backend, tmp_path, mode, **gateway) as site:
        assert_fails(await examine(site.config(channel)), step, words)


@pytest.mark.parametrize("mode", ["hks3", "hks5"])
async def test_faults_that_the_running_service_meets(backend, pki, tmp_path, mode):
    async with site_in(backend, tmp_path, mode) as site:
        stranger = {"cert": str(pki.han("stranger").cert), "key": str(pki.han("stranger").key)}
        stranger["target_timeout_s"] = 3  # a listening box waits so long for a better caller
        faults = [
            (site.config(stranger), "tls", "Is a HAN profile installed"),
            (site.config(uplink={"secret": "wrong"}), "mqtt", "uplink.secret"),
        ]
        for config, step, words in faults:
            async with site.box(config, connected=False):
                assert_fails(await examine(config), step, words)


async def test_a_fault_outside_the_house_and_its_end(backend, tmp_path):
    async with site_in(backend, tmp_path) as site, site.box() as box:
        site.gateway.set_link("cut")
        await eventually(lambda: not box.link.connected)
        report = await examine(box.config)
        assert_fails(report, "profile", "Is the gateway online")
        assert (states(report)["tls"], states(report)["mqtt"]) == ("ok", "skipped")
        site.gateway.set_link("up")
        assert (await examine(box.config)).ok


@pytest.mark.parametrize(
    ("error", "login_problem", "step", "words"),
    [
        (UnknownNameError("unrecognized name"), None, "profile", "Is there a proxy profile"),
        (None, "the MQTT login was refused: Server unavailable", "mqtt", "does not answer the login"),
    ],
)
def test_faults_that_the_lab_does_not_play(pki, error, login_problem, step, words):
    attempt = Attempt()
    attempt.error = error
    steps = path_steps(box_settings(pki, local(), mode="sni"), "AB", attempt, login_problem)
    assert_fails(Report(steps=steps, is_from_service=False), step, words)


async def test_a_port_that_is_taken(backend, tmp_path):
    async with site_in(backend, tmp_path, "hks5") as site:
        assert_fails(
            await examine(site.config({"accept": str(site.gateway.address)})), "tcp", "no other program"
        )


async def test_the_clock(backend, tmp_path):
    async with site_in(backend, tmp_path) as site:
        assert_fails(await examine(site.config(time={"server": str(local())})), "time", "At which port")
        site.gateway.time_service.ahead_s = 60
        config = site.config(time={"server": str(site.gateway.time_address)})
        assert_fails(await examine(config), "time", "behind")


async def test_a_silent_device_is_named(backend, tmp_path):
    station = MAKES["alfen-eve"](local())
    async with site_in(backend, tmp_path) as site, running(station.run()):
        await station.server.ready.wait()
        places = {"garage": station.server.listen, "carport": local()}
        chargers = {
            name: {"driver": "modbus", "model": "alfen-eve", "address": str(place)}
            for name, place in places.items()
        }
        config = site.config(chargers=chargers)
        reports = [await examine(config)]
        assert not station.writes
        async with site.box(config) as box:
            await eventually(lambda: box.status().chargers["garage"].online)
            reports.append(await examine(config))
        for report in reports:
            assert_fails(report, "devices", "steuerbox device probe")
            assert states(report)["carport"] == "failed" != states(report)["garage"]


async def test_the_command_and_its_trace(backend, tmp_path, monkeypatch, capsys):
    option = b"an option's secret"
    async with site_in(backend, tmp_path, option_bytes=len(option)) as site:

        async def doctor(*flags):
            arguments = ("steuerbox", "doctor", "--config", tmp_path / "box.toml", *flags)
            return await asyncio.to_thread(command, monkeypatch, capsys, *arguments)

        site.config({"option_request": option.hex()})
        code, said = await doctor("--json", "--trace", tmp_path / "trace.txt")
        assert code == 0 and json.loads(said)["ok"]
        trace = (tmp_path / "trace.txt").read_text()
        assert all(each in trace for each in ("05 01 86", "01 01 00", b"emt.example".hex(" "), "echoed"))
        for secret in SECRET.encode(), option:
            assert secret.decode() not in trace and secret.hex(" ") not in trace
        site.config({"method": 6})
        code, said = await doctor()
        assert code == 1 and "FAILED   SOCKS" in said and "Ask the gateway administrator: Does" in said
