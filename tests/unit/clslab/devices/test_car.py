import pytest

from clslab.devices.car import Car


@pytest.mark.parametrize(("second", "expected_a"), [(1.9, 0), (2.5, 8), (3, 16), (600, 16)])
def test_starts_after_its_delay_and_ramps(second, expected_a):
    car = Car()
    car.offer(32, 0)
    car.advance(second)
    assert car.current_a == pytest.approx(expected_a)


@pytest.mark.parametrize(("offer_a", "expected_w"), [(10, 2300), (5.9, 0), (0, 0)])
def test_follows_a_lower_offer_at_once(offer_a, expected_w):
    car = Car(phases=1)
    car.offer(16, 0)
    car.offer(offer_a, 60)
    assert car.power_w == expected_w


@pytest.mark.parametrize("steps", [1, 7, 3600])
def test_energy_does_not_depend_on_the_step(steps):
    car = Car()
    car.offer(16, 0)
    for step in range(1, steps + 1):
        car.advance(3600 * step / steps)
    # Two seconds of delay and half of the one-second ramp are missing from the hour.
    assert car.stored_wh == pytest.approx(11_040 * 3597.5 / 3600)


def test_stops_when_full():
    car = Car(capacity_wh=1000)
    car.offer(16, 0)
    car.advance(3600)
    assert (car.stored_wh, car.power_w, car.full) == (1000, 0, True)
