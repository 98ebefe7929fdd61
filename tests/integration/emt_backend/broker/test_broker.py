"""The brokers' life cycle and settings."""

import os
import signal
import socket
import subprocess
import sys

import pytest

from clscore.address import Address
from clscore.config import load_config
from clscore.errors import Failure, InputError
from clscore.mqtt import MqttError, connect_mqtt
from emt_backend.broker.launch import open_broker
from emt_backend.broker.logins import BACKEND_USER, Login, Logins
from emt_backend.broker.settings import BrokerSettings
from tests.rigs.headend import listens, mosquitto
from tests.support import ROOT, eventually, program, wait_for

BACKEND = """
import asyncio, pathlib, sys
from emt_backend.broker.launch import BrokerSettings, open_broker

async def main():
    async with open_broker(BrokerSettings(), pathlib.Path(sys.argv[1])) as broker:
        print(broker.address.port, flush=True)
        await asyncio.Event().wait()

asyncio.run(main())
"""


async def logs_in(address, login):
    try:
        async with connect_mqtt(address, "probe", username=login.username, password=login.password):
            return True
    except MqttError:
        return False


async def test_nats_returns_on_its_port_with_the_boxes_admitted_meanwhile(tmp_path):
    async with open_broker(BrokerSettings(), tmp_path / 'Zähler "$HOME" \\') as broker:
        address, first_pid = broker.address, broker.pid
        assert address.host == "127.0.0.1"
        os.kill(first_pid, signal.SIGKILL)
        await broker.admit(["a"])
        await eventually(lambda: logs_in(address, broker.box_login("a")))
        await broker.admit(["a", "b"])
        assert await logs_in(address, broker.box_login("b"))
        assert broker.pid != first_pid
    with pytest.raises(ProcessLookupError):
        os.kill(broker.pid, 0)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a child with its parent")
def test_nats_does_not_outlive_a_killed_backend(tmp_path):
    with subprocess.Popen(
        [sys.executable, "-c", BACKEND, tmp_path], stdout=subprocess.PIPE, cwd=ROOT
    ) as backend:
        try:
            port = int(backend.stdout.readline())
            assert listens(port)
        finally:
            backend.kill()
    wait_for(lambda: not listens(port))


async def test_a_taken_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken, pytest.raises(Failure, match="already in use"):
        async with open_broker(BrokerSettings(address=Address(*taken.getsockname())), tmp_path):
            pass


async def test_a_nats_server_on_path_wins(tmp_path, monkeypatch):
    (tmp_path / "nats-server").write_text("#!/bin/sh\necho 'the one on PATH' >&2\n")
    (tmp_path / "nats-server").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(Failure, match=r"did not start.*the one on PATH"):
        async with open_broker(BrokerSettings(), tmp_path):
            pass


async def test_mosquitto_keeps_the_operators_own_users(tmp_path):
    async with mosquitto(tmp_path) as settings:
        for name in "tool.reader", "old-box":
            subprocess.run(
                [program("mosquitto_passwd"), "-b", settings.password_file, name, "pw"], check=True
            )
        async with open_broker(settings, tmp_path):
            assert await logs_in(settings.address, Login("tool.reader", "pw"))
            assert not await logs_in(settings.address, Login("old-box", "pw"))


async def test_a_reload_that_fails_or_does_nothing_is_named(tmp_path, monkeypatch):
    async with mosquitto(tmp_path) as settings:
        for command, timeout_s, cause in [
            (["sh", "-c", "echo no right >&2; exit 3"], 20, "failed with status 3: no right"),
            ([str(tmp_path / "missing")], 20, "cannot be run"),
            (["true"], 0.5, "has not taken up|did not end within"),
        ]:
            monkeypatch.setattr("emt_backend.broker.mosquitto.RELOAD_TIMEOUT_S", timeout_s)
            with pytest.raises(Failure, match=cause):
                async with open_broker(settings.model_copy(update={"reload_command": command}), tmp_path):
                    pass


def test_passwords_follow_from_the_secret_alone(tmp_path):
    first, again, other = (Logins.from_file(tmp_path / name) for name in ("one", "one", "two"))
    assert first.for_box("a") == again.for_box("a")
    assert len({first.for_box("a").password, first.for_box("b").password, other.for_box("a").password}) == 3
    assert (tmp_path / "one").stat().st_mode & 0o077 == 0
    (tmp_path / "one").write_text("short")
    with pytest.raises(InputError, match="at least 32 characters"):
        Logins.from_file(tmp_path / "one")


@pytest.mark.parametrize("name", [BACKEND_USER, "", "*", ">", "+", "#", "a.b", "a/b", "a:b", "a\n", "$SYS"])
def test_a_name_that_would_widen_the_rules_gets_no_login(name):
    with pytest.raises(ValueError, match="not a box id"):
        Logins("secret").for_box(name)


@pytest.mark.parametrize(
    ("text", "fix"),
    [
        ('kind = "mosquitto"', "needs its address"),
        ('kind = "mosquitto"\naddress = "127.0.0.1:1883"', "needs password_file and reload_command"),
        ('password_file = "passwords"', 'need kind = "mosquitto"'),
    ],
)
def test_half_a_mosquitto_setting_names_the_rest(tmp_path, text, fix):
    (tmp_path / "broker.toml").write_text(text)
    with pytest.raises(InputError, match=fix):
        load_config(tmp_path / "broker.toml", BrokerSettings)
