"""The Python names in the manual of 0.1.0, and the places that installed boxes call.

Modules are named in strings, so that no tool that moves code rewrites them here.
"""

import asyncio
import importlib
import inspect
import operator
import re
import socket
import tomllib
from pathlib import Path

import pytest

from clscore import __version__
from clscore.channel.tls import read_certificates
from clslab.pki import LabPki
from tests.compat.release import ROOT, TODAY
from tests.rigs.box import rig  # noqa: F401
from tests.support import eventually

CHANNEL_ERRORS = {
    "ChannelError": "TcpError ListenError NotDialledError SocksMethodError TlsError "
    "OptionsError ConnectError",
    "TlsError": "UntrustedPeerError CertificateRefusedError CurveError UnknownNameError",
    "ConnectError": "NoProfileError WideAreaError",
}
NAMES = {
    "clscore.address": "Address",
    "clscore.channel.errors": " ".join(["ChannelError", *CHANNEL_ERRORS.values()]),
    "clscore.messages.commands": "Function Level Target",
    "clscore.profiles.check": "check_profiles",
    "clscore.profiles.order": "write_profiles Order EmtCertificates",
    "clscore.profiles.read": "read_profile",
    "clslab.demo.client": "running_demo Api.request Api.get Api.post Demo.manifest Demo.pids "
    "Demo.kill Demo.log Demo.reconfigure Demo.set_light Demo.receipt Demo.status Demo.at_backend "
    "Demo.site Demo.handle Demo.datagrams",
    "clslab.devices.car": "Car",
    "clslab.devices.device": "Wiring",
    "clslab.devices.keba.server": "SimulatedKeba",
    "clslab.devices.keba.state": "Nameplate",
    "clslab.devices.modbus.abb": "AbbTerra",
    "clslab.devices.modbus.alfen": "Alfen",
    "clslab.devices.modbus.bender": "Bender",
    "clslab.devices.modbus.eastron": "Sdm630",
    "clslab.devices.modbus.heidelberg": "Heidelberg Amperfied",
    "clslab.devices.modbus.keba": "KebaP30 KebaP40",
    "clslab.devices.modbus.sunspec": "PvInverter HomeBattery SunSpecGridMeter",
    "clslab.devices.modbus.webasto": "WebastoNext Vestel",
    "clslab.devices.wallbox": "SimulatedWallbox",
    "clslab.gateway.config": "LabConfig",
    "clslab.gateway.control": "set_link",
    "clslab.gateway.service": "run_gateways",
    "steuerbox.runtime.local_commands": "LocalCommands.submit LocalCommands.outcome LocalCommands.hold "
    "LocalCommands.revoke withdraw_commands",
    # An editable install keeps its scripts when the checkout moves on.
    "clslab.cli": "main",
    "emt_backend.cli": "main",
    "steuerbox.cli": "main",
}


def public(name):
    """From the module in which the release had it."""
    (module,) = (module for module, names in NAMES.items() if name in re.findall(r"\w+", names))
    return getattr(importlib.import_module(module), name)


@pytest.mark.parametrize("module", NAMES)
def test_names_are_where_they_were(module):
    found = importlib.import_module(module)
    assert Path(found.__file__).is_relative_to(ROOT)
    for name in NAMES[module].split():
        assert callable(operator.attrgetter(name)(found))


def test_channel_errors_are_caught_as_they_were():
    for base, names in CHANNEL_ERRORS.items():
        assert [name for name in names.split() if not issubclass(public(name), public(base))] == []


def test_running_demo_takes_a_folder_and_flags():
    inspect.signature(public("running_demo")).bind(Path("demo"), "--boxes", 2)


def test_profiles_are_written_read_and_checked(tmp_path):
    lab = LabPki(tmp_path / "pki")
    order = public("Order")(
        gateway_id="ELAB0000000001", box_address="box:8883", emt_address="emt.example:8883"
    )
    emt = public("EmtCertificates")(read_certificates(lab.emt().cert)[0])
    files = public("write_profiles")(order, read_certificates(lab.han("box").cert)[0], emt)
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    profiles = [public("read_profile")(tmp_path / name) for name in files]
    assert (len(profiles), public("check_profiles")(profiles)) == (3, [])


async def test_a_gateway_runs_in_a_test_and_its_link_is_cut(tmp_path):
    token, gateway = "choose-16-characters-or-more", "ELAB0000000001"
    config = public("LabConfig")(
        pki=tmp_path,
        control={"listen": "127.0.0.1:0", "token": token},
        gateways=[{"id": gateway, "listen": "127.0.0.1:0"}],
    )
    async with public("run_gateways")(config) as running:
        assert list(running.gateways) == [gateway]
        await public("set_link")(running.control, token, gateway, "cut")
        with pytest.raises(Exception, match="there is no gateway 'other'"):
            await public("set_link")(running.control, token, "other", "up")


async def test_the_simulated_keba_charges_a_car():
    keba = public("SimulatedKeba")(
        public("Address")("127.0.0.2", 0), nameplate=public("Nameplate")(model="P20")
    )
    task = asyncio.create_task(keba.run())
    try:
        keba.plug(public("Car")(capacity_wh=40_000, phases=1))
        await eventually(lambda: keba.power_w > 0)
        assert keba.power_w <= keba.offered_a * 240
        assert not keba.violations
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.sendto(b"no such command", (keba.address.host, keba.address.port))
        await eventually(lambda: keba.violations)
    finally:
        task.cancel()
        await asyncio.wait([task])


async def test_an_adapter_gives_a_command(rig):
    async with rig.box() as box:
        commands = public("LocalCommands")(box, "my protocol")
        level = public("Level")(limit_w=4200)
        command_id = commands.submit(public("Function").WIPER, level=level, duration_s=900)
        held = await commands.outcome(command_id)
        assert (held.outcome, held.detail, held.outranked_by) == ("applied", None, None)


def test_the_installed_launcher_starts_the_program(tmp_path):
    done = TODAY.run(
        "-m", "steuerbox.updates.launcher", "--version", environment={"STEUERBOX_UPDATES": str(tmp_path)}
    )
    assert done.stdout == f"{__version__}\n", done.stderr


def test_the_self_check_answers_as_an_older_release_expects():
    done = TODAY.run("-m", "steuerbox.updates.self_check")
    assert re.fullmatch(rf"{re.escape(__version__)} [0-9a-f]{{64}}\n", done.stdout), done.stderr


def test_the_installer_finds_what_it_copies_from_the_package():
    named = re.findall(r"site-packages/(\S+\.py)", (ROOT / "deploy/install").read_text())
    assert "steuerbox/metrology/clock_helper.py" in named
    assert [name for name in named if not (ROOT / name).is_file()] == []


def test_the_three_programs_are_installed():
    scripts = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["scripts"]
    assert {"steuerbox", "emt-backend", "clslab"} <= scripts.keys()
