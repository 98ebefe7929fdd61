"""The benchmark's own parts. What it measures is no test."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import pytest

from bench.footprint import Figure, traffic, virtual
from bench.footprint.live import Usage, Watched


def test_a_box_on_the_virtual_clock_charges_and_records_each_day(tmp_path):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        samples = pool.submit(virtual.memory_over, 2, tmp_path / "home").result()
    assert [each.day for each in samples] == [1, 2]
    assert (tmp_path / "home" / "output.log").read_text().count("(target-reached)") == 2


@pytest.mark.parametrize(
    "idle", [Usage(600, tls_bytes=7000, channels=1), Usage(120, tls_bytes=400)], ids=["whole", "short"]
)
def test_a_day_has_144_renewals_however_long_the_box_was_watched(idle):
    watched = Watched(idle, Usage(), Usage(tls_bytes=50_000, channels=10), 0)
    quiet, with_charge = virtual.Day(100, 9000, 0, 0), virtual.Day(110, 23_000, 0, 0)
    whole, idle_day, _ = traffic(watched, quiet, with_charge)
    assert idle_day.value == pytest.approx(144 * 7000 / 1e6)
    assert whole.value - idle_day.value == pytest.approx((14_000 + 10 * 90 + 20 * 104) / 1e6)


def test_a_missed_target_is_marked():
    assert Figure("Peak", 120.4, "MiB", 120).row() == "| Peak | 120.4 MiB | 120 MiB: MISSED |"
    assert not Figure("Peak", 120, "MiB", 120).is_missed
