"""`clslab demo` as a command: real prices, starting, ending and refusing."""

import contextlib
import socket
from datetime import datetime, timedelta
from pathlib import Path

import pytest

from clscore.errors import Failure
from clscore.market.files import read_prices
from clscore.times import utc_now
from clslab.demo.client import running_demo
from clslab.demo.ports import HOST, Ports
from tests.rigs.demo import apply_light, garage, start_charge, until
from tests.support import free_port, run_command, shared_data


def processes_in(folder):
    """The demo, its services and the broker all have the folder among their arguments."""
    found = []
    for path in Path("/proc").glob("[0-9]*/cmdline"):
        with contextlib.suppress(OSError):
            if bytes(folder) in path.read_bytes():
                found.append(int(path.parent.name))
    return found


def test_real_prices_are_replayed_and_the_cheapest_are_planned(tmp_path):
    path = shared_data("prices/de_lu_2018-10_2026-02.csv")
    with running_demo(tmp_path, "--prices", path) as demo:
        feed = read_prices(tmp_path / "backend" / "demo-prices.csv")
        assert timedelta(hours=10) < feed.end - utc_now() <= timedelta(hours=36)
        assert {price.eur_per_mwh for price in feed} <= {price.eur_per_mwh for price in read_prices(path)}
        departure = utc_now() + timedelta(hours=10)
        start_charge(demo, mode="cost", target_range_km=100, departure=departure.isoformat())
        charge = until(
            lambda: (it := demo.status()["chargers"]["garage"]["charge"])["planned_cost_eur"] and it
        )

    def price_at(moment):
        return float(next(iter(feed.between(moment, departure))).eur_per_mwh)

    slots = charge["plan"]
    paid = sum(price_at(datetime.fromisoformat(slot["start"])) * slot["energy_wh"] for slot in slots)
    on_offer = [price_at(departure - n * timedelta(minutes=15) - timedelta(seconds=1)) for n in range(40)]
    assert paid / sum(slot["energy_wh"] for slot in slots) < sum(on_offer) / len(on_offer)


def test_a_demo_owns_its_folder_leaves_no_process_and_goes_on_next_time(tmp_path):
    with running_demo(tmp_path) as first:
        assert not garage(first)["plugged"]
        assert len(processes_in(tmp_path)) == 6
        second = run_command("clslab", "demo", "--any-port", "--state-dir", tmp_path)
        assert (second.returncode, "already running" in second.stderr) == (1, True)
        command = apply_light(first, "red")
        first.process.kill()
        until(lambda: not processes_in(tmp_path))
    with running_demo(tmp_path, "--mode", "hks4") as again:
        assert again.backend.token == first.backend.token
        assert (again.receipt(command), again.status()["grid"]["state"]) == ("applied", "red")
        again.process.terminate()
        assert again.process.wait(30) == 0
        assert not processes_in(tmp_path)
        assert not (tmp_path / "demo.json").exists()
        assert not any("Traceback" in log.read_text() for log in tmp_path.glob("**/output.log"))


def test_a_bad_price_file_is_named_with_its_line(tmp_path):
    (tmp_path / "p.csv").write_text("start_utc,minutes,eur_per_mwh\n2026-01-05T23:00Z,15,dear\n")
    result = run_command("clslab", "demo", "--state-dir", tmp_path / "state", "--prices", tmp_path / "p.csv")
    assert result.returncode == 2
    assert "p.csv, line 2: eur_per_mwh must be a number" in result.stderr
    assert not (tmp_path / "state").exists()


def test_a_taken_port_is_named():
    port = free_port()
    with socket.create_server((HOST, port)), pytest.raises(Failure, match=f"port {port}, .* --any-port"):
        Ports(contextlib.ExitStack(), any_port=False).for_page(port, "lab page")


def test_two_demos_never_pick_the_same_port():
    with contextlib.ExitStack() as claims:
        demos = [Ports(claims, any_port=True) for _ in range(20)]
        assert len({ports.internal() for ports in demos for _ in range(60)}) == 1200
