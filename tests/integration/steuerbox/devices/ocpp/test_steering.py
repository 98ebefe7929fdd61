"""The box steers simulated stations, well-behaved and quirky."""

import time
from dataclasses import replace

import pytest

from clslab.devices.car import Car
from steuerbox.devices.ocpp.connector import StoredTransaction
from steuerbox.model.setpoints import ChargerSetpoint
from tests.rigs.charger_contract import ChargerContract
from tests.rigs.ocpp import OcppRig

pytestmark = pytest.mark.usefixtures("fast_time")


class TestOcpp(ChargerContract):
    @pytest.fixture(
        params=[{}, {"only_level_0": True, "watts_only": True, "sends_totals": False, "sends_boot": False}],
        ids=["plain", "quirky"],
    )
    async def bench(self, request, fast_time, start):
        return OcppRig(start).bench(**request.param)


def profiles_sent(bench):
    return [
        sent["csChargingProfiles"]
        for action, sent in bench.station.link.heard
        if action == "SetChargingProfile"
    ]


async def test_the_level_that_works_is_remembered_and_leftovers_above_it_go(start):
    bench = OcppRig(start).bench(only_level_0=True)
    schedule = {"chargingRateUnit": "A", "chargingSchedulePeriod": [{"startPeriod": 0, "limit": 16}]}
    bench.station.socket.profiles.installed.append(
        {
            "chargingProfileId": 7,
            "stackLevel": 2,
            "chargingProfilePurpose": "TxDefaultProfile",
            "chargingProfileKind": "Relative",
            "chargingSchedule": schedule,
        }
    )
    await bench.charge(8)
    await bench.settle(6)
    assert [profile["stackLevel"] for profile in profiles_sent(bench)] == [3, 0, 0]


async def test_a_refused_limit_is_a_fault_and_nothing_is_started(start):
    bench = OcppRig(start).bench(refuses_profiles=True)
    bench.station.plug(Car())
    bench.setpoint = ChargerSetpoint(6, 6)
    await bench.run(40)
    assert (bench.reading.refused, bench.reading.accepted_a, bench.reading.failsafe_a) == (True, None, None)
    assert "switch smart charging on" in bench.reading.problem
    assert bench.station.power_w == 0
    bench.station.quirks.refuses_profiles = False
    await bench.until(lambda: bench.reading.power_w == 4140 and not bench.reading.refused)


async def test_a_default_profile_without_effect_is_followed_by_one_for_the_transaction(start):
    bench = OcppRig(start).bench(ignores=("TxDefaultProfile",))
    bench.station.plug(Car())
    bench.setpoint = ChargerSetpoint(8, 6)
    await bench.until(lambda: bench.reading.power_w == 11040)
    await bench.until(lambda: bench.reading.power_w == 5520)


async def test_the_energy_register_alone_gives_the_power_and_shows_a_profile_without_effect(start):
    bench = OcppRig(start).bench(ignores=("TxDefaultProfile",), energy_only=True)
    bench.station.plug(Car())
    bench.setpoint = ChargerSetpoint(8, 6)
    await bench.until(lambda: bench.reading.power_w == pytest.approx(11_040, rel=0.05))
    assert 9 < time.monotonic() - bench.reading.measured_at_s < 22
    await bench.until(lambda: bench.reading.power_w == pytest.approx(5520, rel=0.05), within_s=90)
    assert (bench.station.offered_a, bench.reading.currents_a) == (8, None)


@pytest.mark.parametrize(
    ("quirks", "car_phases", "forgotten"),
    [
        ({"ignores": ("TxDefaultProfile",)}, 3, {}),
        ({"ignores": ("TxDefaultProfile",)}, 3, {"needs_own_profile": False}),
        ({"ignores": ("TxDefaultProfile",)}, 3, vars(StoredTransaction())),
        ({"watts_only": True}, 1, {}),
    ],
    ids=["own profile", "after an update", "after a lost database", "watts"],
)
async def test_a_restart_of_the_box_loosens_no_limit(start, quirks, car_phases, forgotten):
    rig = OcppRig(start)
    bench = rig.bench(**quirks)
    bench.station.plug(Car(phases=car_phases))
    bench.setpoint = ChargerSetpoint(8, 6)
    await bench.run(60)
    rig.stored["garage"] = replace(rig.stored["garage"], **forgotten)
    await rig.restart_box(bench)
    assert await bench.run(70) == {8}
    await bench.settle(7, within_s=3)


async def test_a_station_stays_on_one_phase_through_a_restart_of_the_box(start):
    rig = OcppRig(start, phase_switching=True)
    bench = rig.bench(switches_phases=True)
    await bench.charge()
    await bench.settle(8, phases=1)
    bench.setpoint = ChargerSetpoint(8, 6)
    await rig.restart_box(bench)
    await bench.run(30)
    assert (bench.reading.phases, bench.station.currents_a) == (1, (8, 0, 0))


async def test_no_profile_is_cleared_before_one_of_the_box_is_accepted(start):
    bench = OcppRig(start).bench(only_level_0=True, refuses_profiles=True)
    bench.setpoint = ChargerSetpoint(6, 6)

    def cleared():
        heard = bench.station.link.heard
        return [sent.get("stackLevel") for action, sent in heard if action == "ClearChargingProfile"]

    await bench.run(20)
    assert cleared() == []
    bench.station.quirks.refuses_profiles = False
    await bench.until(lambda: cleared() == [1, 2, 3, None])


async def test_a_pause_that_is_accepted_and_ignored_is_reported_as_measured(start):
    bench = OcppRig(start).bench(ignores=("Absolute",))
    await bench.charge()
    await bench.until(lambda: bench.reading.power_w == 11040)
    bench.setpoint = ChargerSetpoint(0, 6)
    await bench.run(45)
    assert (bench.reading.accepted_a, bench.reading.power_w, bench.reading.refused) == (0, 11040, False)
    assert time.monotonic() - bench.reading.measured_at_s < 12


async def test_relative_profiles_work_but_count_as_no_failsafe(start):
    bench = OcppRig(start, profile_kind="relative").bench(ignores=("Absolute",))
    bench.station.plug(Car())
    await bench.settle(9)
    assert await bench.run(100) == {9}
    assert (bench.reading.failsafe_a, len(profiles_sent(bench))) == (None, 1)


async def test_watts_are_recounted_for_a_car_with_one_phase(start):
    bench = OcppRig(start).bench(watts_only=True)
    bench.station.plug(Car(phases=1))
    bench.setpoint = ChargerSetpoint(6, 6)
    await bench.until(lambda: bench.reading.currents_a == (16, 0, 0))
    await bench.until(lambda: bench.reading.currents_a == (6, 0, 0))


@pytest.mark.parametrize("ahead_s", [7200, -7200])
async def test_a_limit_holds_on_a_clock_in_the_wrong_zone(start, ahead_s):
    bench = OcppRig(start).bench(clock_ahead_s=ahead_s)
    await bench.charge(10)
    assert await bench.run(70) == {10}


async def test_phases_switch_no_sooner_than_the_pause_allows(start):
    bench = OcppRig(start, phase_switching=True).bench(switches_phases=True)
    await bench.charge()
    await bench.settle(8, phases=1)
    await bench.until(lambda: bench.reading.currents_a == (8, 0, 0))
    bench.setpoint = ChargerSetpoint(8, 6, 3)
    await bench.run(200)
    assert bench.reading.phases == 1
    await bench.until(lambda: bench.reading.currents_a == (8, 8, 8), within_s=150)


async def test_slow_samples_stay_valid_between_two_of_them(start):
    bench = OcppRig(start).bench(fixed_sample_s=60)
    await bench.charge()
    await bench.until(lambda: bench.reading.power_w == 11040, within_s=90)
    await bench.run(55)
    assert bench.reading.power_w == 11040


async def test_a_card_decides_and_its_signed_value_is_passed_on_unchanged(start):
    rig, records = OcppRig(start, remote_start=False), []
    rig.authorize = lambda charger, tag: (charger, tag) == ("garage", "04A1B2")
    rig.signed = lambda charger, record: records.append((charger, record.data))
    bench, signed = rig.bench(), 'OCMF|{"FV": "1.0",  "GS":"Zähler\\u00e4", "RV":1.500}|{"SD":"3045"}\r\n'
    bench.station.sign = lambda meter_wh: signed
    await bench.charge()
    for tag in ("FFFF", "steuerbox"):
        bench.station.show_card(tag)
        await bench.run(5)
    assert (bench.station.refused_tags, bench.station.power_w) == (["FFFF", "steuerbox"], 0)
    bench.station.show_card("04A1B2")
    await bench.until(lambda: bench.reading.rfid_tag == "04A1B2" and bench.reading.power_w)
    bench.station.unplug()
    await bench.until(lambda: bench.reading.plugged is False)
    assert (records, bench.reading.rfid_tag) == ([("garage", signed)], None)
    assert bench.reading.meter_wh == int(bench.station.socket.meter_wh)
