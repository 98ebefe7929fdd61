"""The §14a minimum, against figures worked out by hand."""

import pytest

from steuerbox.config.device_sections import DeviceSections
from steuerbox.config.grid import GridSettings, RatedLoad, direct_minimums_w, ems_minimum_w


def loads(text):
    parts = (part.split() for part in text.split(","))
    return {f"d{n}": RatedLoad(kind=kind, rated_w=float(kw) * 1000) for n, (kind, kw) in enumerate(parts)}


@pytest.mark.parametrize(
    ("devices", "expected_w"),
    [
        ("heat-pump 11", [4200]),
        ("heat-pump 12", [4800]),
        ("heat-pump 3, heat-pump 3", [2100, 2100]),
        ("charger 11, heat-pump 9", [4200, 4200]),
        ("charger 22", [4200]),
        ("charger 3.7", []),
    ],
)
def test_direct_control(devices, expected_w):
    assert list(direct_minimums_w(loads(devices)).values()) == expected_w


@pytest.mark.parametrize(
    ("devices", "expected_w"),
    [
        ("heat-pump 3, heat-pump 3", 4200),
        ("charger 11, heat-pump 9", 7560),
        ("heat-pump 14, charger 11", 8960),
        ("heat-pump 22, charger 11, battery 5", 15_100),
        ("heat-pump 15, cooling 12, charger 11", 12_300),
        ("charger 11, battery 4.2", 4200),
        ("charger 11, other 9", 4200),
        ("charger 3.7, charger 3.7", None),
    ],
)
def test_one_limit_for_all_devices(devices, expected_w):
    assert ems_minimum_w(loads(devices)) == expected_w


def test_simultaneity_for_one_to_ten_wallboxes():
    found_w = [ems_minimum_w(loads(",".join(["charger 11"] * count))) for count in range(1, 11)]
    assert found_w == [4200, 7560, 10_500, 13_020, 15_120, 16_800, 18_060, 18_900, 19_320, 21_210]


@pytest.mark.parametrize(
    ("settings", "expected_w"),
    [({}, None), ({"control": "ems"}, 8960), ({"control": "direct"}, 9800), ({"minimum_w": 9000}, 9000)],
)
def test_configured_devices_count_by_themselves(settings, expected_w):
    devices = DeviceSections(
        chargers={"garage": {"driver": "keba-udp", "address": "127.0.0.1"}},
        inverters={"roof": {"driver": "sunspec", "address": "127.0.0.1", "peak_w": 9800}},
    )
    terms = GridSettings(loads=loads("heat-pump 14"), **settings).terms("box", devices)
    assert (terms.minimum_w, terms.module_w, terms.full_w) == (expected_w, 9800, 25_040)
