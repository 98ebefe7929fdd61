"""The backend as users run it: its commands, restarts, prices, and a broker that dies."""

import json
import subprocess
import sys
import tomllib
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import httpx
import psutil
import pytest
import tomli_w

from clscore.errors import Failure, InputError
from clscore.files import write_atomically
from emt_backend.core.config import load_backend_config
from emt_backend.prices import issuing as prices
from emt_backend.runtime.service import run_backend
from tests.rigs.backend import GATEWAY, QUICK, Backend
from tests.support import run_command, wait_for

PRICES = "forecasts/prices"


def write_prices(path, eur_per_mwh):
    hour = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    rows = (f"{hour + timedelta(hours=ahead):%Y-%m-%dT%H:%MZ},60,{eur_per_mwh}\n" for ahead in range(-200, 3))
    write_atomically(path, "start_utc,minutes,eur_per_mwh\n" + "".join(rows))


def test_run_admits_a_box_enrolled_meanwhile_and_outlives_its_broker(tmp_path, pki):
    backend = Backend(tmp_path, pki)
    with subprocess.Popen(
        [sys.executable, "-m", "emt_backend", "run", "--config", backend.config_file]
    ) as run:
        try:
            wait_for(backend.answers)
            arguments = ["--gateway", GATEWAY, "--group", "north", "--minimum-w", 4200]
            enrolled = json.loads(
                run_command("emt_backend", "enrol", "--config", backend.config_file, *arguments).stdout
            )
            assert backend.dial(GATEWAY, enrolled["secret"]).accepted
            assert backend.box(GATEWAY)["minimum_w"] == 4200

            family = psutil.Process(run.pid).children(recursive=True)
            (broker,) = [process for process in family if process.name() == "nats-server"]
            broker.kill()
            wait_for(lambda: not broker.is_running())
            command_id = backend.command("red", group="north")
            box = wait_for(lambda: (box := backend.dial(GATEWAY, enrolled["secret"])).accepted and box)
            wait_for(lambda: box.hello() or command_id in box.command_ids())
        finally:
            backend.cut_all()
            run.terminate()
    assert run.returncode == 0


def test_commands_and_prices_survive_a_restart_and_prices_are_sent_only_when_new(
    tmp_path, pki, caplog, monkeypatch
):
    path = tmp_path / "prices.csv"
    write_prices(path, 80)
    backend = Backend(tmp_path, pki, prices={"file": "prices.csv", "generated": True})
    with backend.running():
        box = backend.connect()
        (first, *_) = wait_for(lambda: box.got(PRICES))
        command_id = backend.command("red", box.id)
    assert first["generated"]
    assert len(first["known"]) >= 7 * 96
    assert set(first["known"]) == {True, False}
    assert set(first["eur_per_mwh"]) == {80}

    with backend.running():
        box = backend.connect(box.id, documents={PRICES: first["issued_at"]})
        assert command_id in box.command_ids()
        write_atomically(path, "start_utc,minutes,eur_per_mwh\nyesterday,60,1\n")
        wait_for(lambda: "the last good prices stay" in caplog.text)
        assert backend.connect().got(PRICES) == [first]
        assert box.got(PRICES) == []

        write_prices(path, -5)
        (changed,) = wait_for(lambda: box.got(PRICES))
        assert set(changed["eur_per_mwh"]) == {-5}
        monkeypatch.setattr(prices, "utc_now", lambda: datetime.now(UTC) + timedelta(hours=25))
        (next_day,) = wait_for(lambda: box.got(PRICES)[1:])
        assert next_day["start"] > changed["start"]


async def test_silent_box_goes_offline_and_a_second_backend_is_refused(tmp_path, pki):
    with Backend(tmp_path, pki).running(replace(QUICK, silence=timedelta(seconds=0.5))) as backend:
        box = backend.connect()
        box.site()
        box.charger(11040)
        box.settle()
        wait_for(lambda: not backend.box(box.id)["online"])
        wait_for(lambda: box.site() or backend.box(box.id)["online"])
        assert backend.box(box.id)["chargers"]["garage"]["power_w"] is None
        with pytest.raises(Failure, match="another backend is running"):
            await run_backend(load_backend_config(backend.config_file))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"prices": {"flie": "a.csv"}}, "prices.flie: is not a known key; did you mean file?"),
        ({"database": "mysql://user:hunter2@127.0.0.1/fleet"}, "database: must be postgresql"),
        ({"database": "postgresql+asyncpg://user:hunter2@127.0.0.1/fleet"}, "database: must be postgresql"),
        ({"database": "fleet.db"}, "database: must be postgresql"),
        ({"state_dir": "backend.toml"}, "state_dir:"),
    ],
)
def test_wrong_config_names_file_and_key(tmp_path, pki, settings, message):
    path = Backend(tmp_path, pki, **settings).config_file
    with pytest.raises(InputError) as refusal:
        load_backend_config(path)
    assert f"{path}: {message}" in str(refusal.value)
    assert "hunter2" not in str(refusal.value)


def test_web_https_is_honoured(tmp_path, pki):
    backend = Backend(tmp_path, pki)
    settings = tomllib.loads(backend.config_file.read_text())
    settings["web"]["https"] = True
    backend.config_file.write_text(tomli_w.dumps(settings))
    command = [sys.executable, "-m", "emt_backend", "run", "--config", backend.config_file]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as run:
        try:
            url = (
                next(line for line in run.stderr if "page is at" in line)
                .split("page is at ")[1]
                .split(";")[0]
            )
            assert url.startswith("https://")
            assert httpx.get(f"{url}api/v1/boxes", verify=False, trust_env=False).status_code == 401
        finally:
            run.terminate()
