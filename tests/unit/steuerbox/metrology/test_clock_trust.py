import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from clscore.ntp.packet import NtpError, Sample, read_reply, request
from clscore.ntp.trust import BACKEND_LIMIT_S, BOX_LIMIT_S, ClockWatch
from steuerbox.metrology.clock_helper import correct

NONCE = bytes(range(8))
NOW_S = 1_800_000_000
YEAR_2040_S = 2_208_988_800


def reply(received_s=NOW_S, sent_s=NOW_S, flags=0x24, stratum=2, origin=NONCE):
    received, sent = (int((each + 2_208_988_800) * 2**32) % 2**64 for each in (received_s, sent_s))
    return struct.pack(">BB22x8sQQ", flags, stratum, origin, received, sent)


def watched(*delays_s, limit_s=BOX_LIMIT_S):
    watch = ClockWatch(limit_s, fresh_s=3600)
    for delay_s in delays_s:
        watch.take(Sample(NOW_S, 100, delay_s))
    return watch


def test_the_request_is_the_minimal_one():
    assert request(NONCE) == bytes.fromhex("23000020") + bytes(36) + NONCE


def test_offset_and_delay_follow_the_four_time_stamps():
    # t1 = 0, t2 = 5.25, t3 = 5.5, t4 = 1: Δ = (5.25 + 4.5) / 2, δ = 1 - 0.25
    sample = read_reply(reply(NOW_S + 5.25, NOW_S + 5.5), NONCE, 100, 101)
    assert (sample.offset_s(NOW_S + 1, 101), sample.delay_s) == (4.875, 0.75)


def test_time_goes_on_after_2036():
    assert read_reply(reply(YEAR_2040_S, YEAR_2040_S), NONCE, 0, 0).server_s == YEAR_2040_S


@pytest.mark.parametrize(
    ("data", "took_s", "cause"),
    [
        (reply()[:47], 0, "47 bytes"),
        (reply(flags=0x23), 0, "not that of an NTPv4 server"),
        (reply(flags=0x1C), 0, "not that of an NTPv4 server"),
        (reply(origin=bytes(8)), 0, "another request"),
        (reply(flags=0xE4), 0, "no right time"),
        (reply(stratum=0), 0, "no right time"),
        (reply()[:40] + bytes(8), 0, "no right time"),
        (reply(), 9.1, "more than 9 s"),
        (reply(sent_s=NOW_S + 2), 1, "contradict"),
        (reply(sent_s=NOW_S - 2), 1, "contradict"),
    ],
)
def test_a_bad_reply_is_dropped(data, took_s, cause):
    with pytest.raises(NtpError, match=cause):
        read_reply(data, NONCE, 0, took_s)


@given(st.floats(0, 4), st.floats(0, 4), st.floats(-20, 20))
def test_a_trusted_clock_is_within_the_limit_however_packets_are_delayed(there_s, back_s, behind_s):
    stamp_s = NOW_S + there_s
    watch = watched()
    watch.take(read_reply(reply(stamp_s, stamp_s), NONCE, 0, there_s + back_s))
    trusted = watch.verdict(stamp_s + back_s - behind_s, there_s + back_s).trusted
    assert abs(behind_s) < 9.001 if trusted else abs(behind_s) + there_s + back_s > 8.999


@pytest.mark.parametrize(
    ("limit_s", "behind_s", "delay_s", "age_s", "state"),
    [
        (BOX_LIMIT_S, 8, 1.9, 0, "trusted"),
        (BOX_LIMIT_S, 8, 2, 0, "wrong"),
        (BOX_LIMIT_S, -8, 2, 0, "wrong"),
        (BOX_LIMIT_S, 0, 0, 3600, "trusted"),
        (BOX_LIMIT_S, 0, 0, 3601, "stale"),
        (BOX_LIMIT_S, 3600, 0, 600, "wrong"),
        (BACKEND_LIMIT_S, 0.07, 0.03, 0, "trusted"),
        (BACKEND_LIMIT_S, 0.08, 0.03, 0, "wrong"),
    ],
)
def test_trust_needs_a_small_error_and_a_fresh_check(limit_s, behind_s, delay_s, age_s, state):
    verdict = watched(delay_s, limit_s=limit_s).verdict(NOW_S + age_s - behind_s, 100 + age_s)
    assert verdict.state == state
    assert (verdict.problem is None) == (state == "trusted")


@pytest.mark.parametrize(
    ("delays_s", "warns"),
    [
        ([0.002, 0.003, 0.04], False),
        ([0.002, 0.5], True),
        ([0.3, 0.3, 0.5], False),
        ([0.002] * 20 + [1] * 10, True),
    ],
)
def test_a_jump_of_the_delay_warns(delays_s, warns):
    verdict = watched(*delays_s).verdict(NOW_S, 100)
    assert verdict.trusted
    assert verdict.delay_jumped == warns == ("delaying" in (verdict.problem or ""))


class RecordingClock:
    def __init__(self, now_s):
        self.moves = []
        self.now_s = lambda: now_s
        self.step = lambda offset_s: self.moves.append(("step", offset_s))
        self.slew = lambda offset_s: self.moves.append(("slew", offset_s))


def test_the_helper_steps_once_and_then_only_slews(tmp_path):
    clock = RecordingClock(NOW_S)
    answers = [correct(line, clock, tmp_path / "stepped") for line in (b"86400.5\n", b"-2\n", b"1001\n")]
    assert [answer.split(":")[0] for answer in answers] == ["stepped", "slewing", "refused"]
    assert clock.moves == [("step", 86400.5), ("slew", -2)]


@pytest.mark.parametrize("line", [b"", b"1", b"nan\n", b"1e9\n", b"1 2\n", b"-1800000000\n", b"9999999999\n"])
def test_the_helper_refuses_anything_else(tmp_path, line):
    clock = RecordingClock(NOW_S)
    assert correct(line, clock, tmp_path / "stepped").startswith("refused")
    assert not clock.moves
    assert not (tmp_path / "stepped").exists()
