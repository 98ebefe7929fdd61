"""SML: real recordings, made-up damage, and the driver on a socket and a serial port."""

import asyncio
import json
import os
import random
from decimal import Decimal

import pytest

from clscore.address import Address
from clslab.devices.sml_meter import SimulatedSmlMeter, crc16, framed
from steuerbox.devices.sml.descriptor import SmlMeterSettings
from steuerbox.devices.sml.dump import read_dump
from steuerbox.devices.sml.elements import SmlError
from steuerbox.devices.sml.frames import FrameReader
from steuerbox.devices.sml.meter import SmlMeter
from steuerbox.devices.sml.registers import Registers
from tests.support import eventually, free_port, run_here, shared_data


def simulated(listen=None, **options):
    return SimulatedSmlMeter(listen or Address("127.0.0.1", 0), lambda: (2300, -4600, 460), **options)


FRAME = simulated().frame()
CONTENT = FRAME[8:-8]


def test_every_recording_gives_the_values_that_two_other_decoders_found():
    expected = json.loads(shared_data("sml/expected.json").read_text())["files"]
    keys = {"1.8.0": "import_wh_1_8_0", "2.8.0": "export_wh_2_8_0", "16.7.0": "power_w_16_7_0"}
    for name, facts in expected.items():
        frames = read_dump(shared_data(f"sml/{name}")).frames
        assert len(frames) == facts["valid_frames"], name
        for frame in frames[:1]:
            first = {code: facts["first_frame"][key] for code, key in keys.items()}
            assert {c: frame.values.get(c) for c in keys} == {
                c: v and Decimal(v) for c, v in first.items()
            }, name
            assert frame.needs_pin == ("without_PIN" in name or name.startswith("eBZ")), name


@pytest.mark.parametrize(
    ("name", "import_wh", "power_w"),
    [
        ("EMH-ED300L_consumption", "17243368.3", "137.1"),
        ("EMH-ED300L_delivery", "17243675.6", "-126.6"),
        ("EMH_eHZ-GW8E2A500AK2", "14800125.3", "13.8"),
        ("EMH_eHZ361L5R", None, "-5632.1916"),
        ("HOLLEY_DTZ541-ZDBA", "177360.1", "460"),
    ],
)
def test_missing_registers_are_worked_out_from_others(name, import_wh, power_w):
    frame = read_dump(shared_data(f"sml/{name}.bin")).frames[0]
    assert (frame.import_wh, frame.power_w) == (import_wh and Decimal(import_wh), Decimal(power_w))


def test_an_independent_decoder_reads_the_simulator():
    sml = pytest.importorskip("sml")
    _, messages = sml.SmlBase.parse_frame(FRAME)
    entries = {each["objName"]: each["value"] for each in messages[1]["messageBody"]["valList"]}
    assert (entries["1-0:1.8.0*255"], entries["1-0:16.7.0*255"]) == (1_234_567, -1840)


def test_holleys_other_checksum_is_accepted():
    assert crc16(b"123456789", 0) == 0x2189
    assert FrameReader().feed(FRAME[:-2] + crc16(FRAME[:-2], 0).to_bytes(2, "big")) == [CONTENT]


def test_escapes_in_the_data_are_undone():
    content = b"\x1b" * 4 + b"\x01" * 4 + b"\x1b" * 4 + b"\x1a\0\0\0"
    assert FrameReader().feed(framed(content)) == [content]


@pytest.mark.parametrize("chunk", [1, 7, 10_000])
def test_reading_goes_on_after_any_lost_byte(chunk):
    for lost in range(0, len(FRAME), 1 if chunk > 1 else 23):
        stream, reader = (
            FRAME[40:] + FRAME[:lost] + FRAME[lost + 1 :] + FRAME + FRAME + FRAME[:50],
            FrameReader(),
        )
        found = [each for at in range(0, len(stream), chunk) for each in reader.feed(stream[at : at + chunk])]
        # A frame that lacks its last bytes takes the start mark of the next with it.
        assert found in ([CONTENT] * 2, [CONTENT] * (1 + (lost < len(FRAME) - 4))), lost


def test_a_frame_without_an_end_is_given_up():
    reader = FrameReader()
    assert (reader.feed(FRAME[:20] + bytes(20_000)), reader.feed(FRAME), reader.damaged) == ([], [CONTENT], 1)


def test_scrambled_content_is_read_or_refused_but_never_crashes():
    rng, refused = random.Random(1), 0
    for _ in range(1000):
        content = bytearray(CONTENT)
        content[rng.randrange(len(content))] = rng.randrange(256)
        try:
            registers = Registers.of(bytes(content))
            assert registers.currents_a is None or len(registers.currents_a) == 3
            assert not registers.needs_pin or registers.power_w is None
        except SmlError:
            refused += 1
    assert 0 < refused < 1000


def test_the_command_reads_hex_text_hints_at_the_pin_and_fails_without_frames(tmp_path):
    dump = tmp_path / "meter.txt"
    dump.write_text((FRAME + simulated(locked=True).frame()).hex(" ").upper() + "\r\n", "utf-16")
    result = run_here("steuerbox", "meter", "read", dump, "--json")
    assert json.loads(result.stdout) == [
        {"import_wh": 1_234_567, "export_wh": 89_012, "power_w": -1840},
        {"import_wh": 1_234_000, "export_wh": 89_000, "power_w": None},
    ]
    assert (result.returncode, "PIN" in result.stderr) == (0, True)
    dump.write_bytes(FRAME[:-1] + b"?")
    result = run_here("steuerbox", "meter", "read", dump, "--json")
    assert (result.returncode, result.stdout, "1 damaged" in result.stderr) == (1, "[]\n", True)


async def test_a_bridge_that_comes_late_is_read_and_a_locked_meter_says_so(fast_time, start):
    address = Address("127.0.0.1", free_port())
    meter = start(SmlMeter(SmlMeterSettings(driver="sml", address=address)))
    await eventually(lambda: "refused" in meter.read().problem)
    hardware = start(simulated(address))
    await eventually(lambda: meter.read().online)
    assert (meter.read().power_w, meter.read().currents_a) == (-1840, (10, -20, 2))
    hardware.locked = True
    hardware.reboot()
    await eventually(lambda: "PIN" in (meter.read().problem or ""))
    assert (meter.read().power_w, meter.read().import_wh) == (None, 1_234_000)


@pytest.mark.parametrize(
    ("then", "hint"), [(b"", "sends nothing"), (b"/ISK5", "not SML"), (FRAME[:60], "damaged")], ids=range(3)
)
async def test_a_serial_meter_that_stops_making_sense_goes_stale(start, monkeypatch, then, hint):
    monkeypatch.setattr("steuerbox.devices.sml.meter.STALE_S", 0.3)
    monkeypatch.setattr("steuerbox.devices.sml.meter._RETRY_S", 0.05)
    ours, theirs = os.openpty()
    meter = start(SmlMeter(SmlMeterSettings(driver="sml", serial_port=os.ttyname(theirs))))
    await asyncio.sleep(0)
    try:
        await eventually(lambda: os.write(ours, FRAME) and meter.read().power_w == -1840)
        await eventually(lambda: os.write(ours, then) >= 0 and hint in (meter.read().problem or ""))
        assert meter.read().power_w is None
    finally:
        os.close(ours)
        os.close(theirs)
