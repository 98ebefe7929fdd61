"""Power from a register that counts in steps."""

from decimal import Decimal

import pytest

from steuerbox.devices.energy_register import EnergyRegister
from steuerbox.devices.ocpp.metering import Metering, Sample


class Wallbox:
    def __init__(self, step_wh=1, every_s=10):
        self.register, self.now, self.wh = EnergyRegister(), 0, 5432.1
        self.step_wh, self.every_s = step_wh, every_s
        self.register.offer(16, 3)

    def draw(self, power_w, seconds):
        """Returns the power told after each sample."""
        told = []
        for _ in range(seconds // self.every_s):
            self.now += self.every_s
            self.wh += power_w * self.every_s / 3600
            self.register.take(Decimal(int(self.wh // self.step_wh * self.step_wh)), self.now)
            told.append(self.register.mean and self.register.mean.power_w)
        return told


@pytest.mark.parametrize("step_wh", [1, 10, 100])
@pytest.mark.parametrize("every_s", [2, 10, 60, 900])
def test_power_is_right_or_unknown_on_both_sides_of_a_new_limit(step_wh, every_s):
    box = Wallbox(step_wh, every_s)
    for current_a in 16, 6, 10:
        box.register.offer(current_a, 3)
        changed_at = box.now
        assert box.register.mean is None
        told = box.draw(current_a * 690, 3600)
        assert all(each == pytest.approx(current_a * 690, rel=0.055) for each in told if each is not None)
        assert None not in told[len(told) // 2 :]
        assert changed_at < box.register.mean.since_s < box.now


def test_a_coarse_register_soon_shows_that_a_limit_is_ignored():
    box = Wallbox(step_wh=100)
    box.draw(11_040, 300)
    box.register.offer(6, 3)
    assert 5200 < box.draw(11_040, 80)[-1] <= 11_040


@pytest.mark.parametrize("jump_wh", [-5000, 70_000])
def test_a_register_that_is_reset_or_replaced_shows_no_false_power(jump_wh):
    box = Wallbox()
    box.draw(11_040, 60)
    box.wh += jump_wh
    assert box.draw(11_040, 20) == [None, pytest.approx(11_040, rel=0.05)]


def test_a_pause_is_no_power_and_no_part_of_the_next_mean():
    box = Wallbox()
    box.draw(11_040, 60)
    assert box.draw(0, 100)[2:] == [None] * 6 + [0, 0]
    assert box.draw(11_040, 20) == [None, pytest.approx(11_040, rel=0.05)]


def test_samples_that_come_late_count_for_when_they_were_taken():
    metering = Metering()
    for stamp, arrived_s in (0, 100), (10, 110), (20, 135), (30, 135.1):
        metering.take(Sample(meter_wh=Decimal(5000 + 31 * stamp // 10)), 7000 + stamp, arrived_s)
    assert metering.flow(False, 136) == Sample(11_160, measured_at_s=120)


def test_a_clock_that_is_set_back_makes_only_one_sample_look_late():
    metering, ages = Metering(), []
    for stamp, arrived_s in (0, 100), (2, 110), (12, 120):
        metering.take(Sample(4140), stamp, arrived_s)
        ages.append(arrived_s - metering.flow(False, arrived_s).measured_at_s)
    assert ages == [0, 8, 0]
