"""The host's protocol against the C library, in simulated time."""

import random
import struct
from itertools import pairwise

import pytest
from cobs import cobs
from hypothesis import given
from hypothesis import strategies as st

from rtbci_drivers.robot import frames
from rtbci_drivers.robot.dialogue import Dialogue, RobotClock
from tests.support.robots import MOVEMENTS, command

STILL = (0, 0)
FLEXING = (1, 500)
FLEX = {"movement": "flexion", "speed": 0.5}


class Bench:
    def __init__(self, robot, movements=MOVEMENTS, clock_rate=1.0):
        self.robot, self.clock_rate = robot, clock_rate
        self.host = Dialogue(movements, answer_s=0.5)
        self.t, self.seq = 0.0, 0

    def wait(self, duration_s):
        self.t += duration_s
        self.robot.clock_ms += duration_s * 1000 * self.clock_rate

    def make(self, state="armed", **fields):
        self.seq += 1
        return self.host.greeting(self.t) or self.host.command(command(self.seq, state, **fields), self.t)

    def deliver(self, data=b"", **inputs):
        self.robot.receive(data)
        motion = self.robot.step(**inputs)
        self.host.hear(self.robot.said(), self.t)
        return motion

    def turn(self, state="armed", stop_pressed=False, **fields):
        self.wait(0.125)
        return self.deliver(self.make(state, **fields), stop_pressed=stop_pressed)

    def start_moving(self):
        for _ in range(20):
            self.turn("disarmed")
        assert self.report().ready
        assert self.turn(**FLEX) == FLEXING
        assert self.report().trouble is None
        return self

    def stays_still(self):
        return all(self.turn(**FLEX) == STILL for _ in range(20))

    def report(self):
        return self.host.report(self.t)


@pytest.fixture
def moving(firmware):
    return Bench(firmware).start_moving()


def test_the_robot_boots_stopped_and_ignores_a_host_that_is_already_armed(firmware):
    bench = Bench(firmware)
    assert bench.stays_still()
    assert not bench.report().ready


def test_movements_are_agreed_by_name_not_by_order(firmware):
    firmware.boot(["Flexion", "grasp", "дорсифлексия", "EXTENSION"])
    bench = Bench(firmware, ["rest", "extension", "дорсифлексия", "flexion"]).start_moving()
    assert bench.turn(movement="extension", speed=1.0) == (4, 1000)
    assert bench.turn(movement="дорсифлексия", speed=0.25) == (3, 250)


def test_a_movement_that_the_robot_lacks_is_named_and_nothing_moves(firmware):
    bench = Bench(firmware, ["flexion", "grasp"])
    for _ in range(8):
        bench.turn("disarmed")
    assert bench.stays_still()
    assert 'no movement named "grasp". It offers "flexion", "extension"' in bench.report().trouble


def test_names_fit_up_to_the_stated_limit(firmware):
    assert firmware.boot(["flexion", "x" * 226])
    Bench(firmware, ["flexion", "x" * 226]).start_moving()
    assert not firmware.boot(["flexion", "x" * 227])
    bench = Bench(firmware)
    bench.turn("disarmed")
    assert "It offers none" in bench.report().trouble


def test_acknowledgements_carry_the_state_and_the_joint(moving):
    moving.deliver(position=-730)
    moving.deliver(moving.make(**FLEX), position=-32768)
    moving.deliver(moving.make("stopped"))
    heard = [(a.seq, a.state, a.position) for a in moving.report().acknowledgements]
    assert heard == [(moving.seq - 1, "armed", -0.73), (moving.seq, "ready", None)]


def test_a_position_past_the_scale_is_at_its_end_and_not_unknown(moving):
    moving.deliver(position=4095)
    moving.deliver(moving.make(**FLEX))
    assert moving.report().acknowledgements[-1].position == 1


@pytest.mark.parametrize("state", ["starting", "disarmed", "fault", "stopped"])
def test_only_the_armed_state_carries_a_movement(moving, state):
    assert moving.turn(state, **FLEX) == STILL


def test_the_watchdog_stops_the_robot_until_it_is_armed_anew(moving):
    moving.wait(0.29)
    assert moving.deliver() == FLEXING
    moving.wait(0.01)
    assert moving.deliver() == STILL
    assert moving.stays_still()
    assert "stopped by itself" in moving.report().trouble
    moving.start_moving()


def test_no_lifetime_is_longer_than_the_robots_own_limit(moving):
    assert moving.turn(**FLEX, ttl_ms=10_000) == FLEXING
    moving.wait(1.0)
    assert moving.deliver() == STILL


def test_time_in_a_buffer_counts_against_the_lifetime(moving):
    waiting = moving.make(movement="extension", speed=1.0)
    moving.wait(0.2)
    assert moving.deliver(waiting) == (2, 1000)
    moving.wait(0.1)
    assert moving.deliver() == STILL


def test_a_backlog_is_never_carried_out_even_if_it_holds_an_arming(moving):
    backlog = [moving.make("disarmed"), moving.make(), moving.make(**FLEX)]
    moving.wait(0.3)
    assert [moving.deliver(frame) for frame in backlog] == [STILL] * 3
    assert moving.stays_still()


def test_an_arming_that_was_under_way_when_the_robot_stopped_does_not_count(moving):
    under_way = [moving.make("disarmed"), moving.make(**FLEX)]
    moving.wait(0.01)
    moving.deliver(stop_pressed=True)
    moving.deliver()
    assert [moving.deliver(frame) for frame in under_way] == [STILL] * 2


def test_a_replayed_handshake_revives_no_command(firmware):
    bench, tape = Bench(firmware), []
    for state in ("disarmed", "disarmed", "armed"):
        bench.wait(0.01)
        tape.append(bench.make(state, **FLEX))
        motion = bench.deliver(tape[-1])
    assert motion == FLEXING
    assert [bench.deliver(frame) for frame in tape] == [STILL] * 3


def test_a_restart_is_reported_even_after_the_link_is_back(moving):
    moving.robot.boot()
    moving.robot.clock_ms = 0
    assert moving.turn(**FLEX) == STILL
    for _ in range(3):
        moving.turn("disarmed")
    report = moving.report()
    assert report.ready
    assert "restarted" in report.trouble
    assert moving.report().trouble is None


def test_a_brief_press_of_the_robots_stop_is_reported_and_latches(moving):
    assert moving.deliver(stop_pressed=True) == STILL
    assert moving.stays_still()
    assert "its own stop" in moving.report().trouble
    moving.start_moving()


def test_a_robot_whose_stop_is_held_never_becomes_ready(firmware):
    bench = Bench(firmware)
    for _ in range(8):
        bench.turn("disarmed", stop_pressed=True)
    assert not bench.report().ready
    assert bench.stays_still()


def test_a_robot_that_hears_but_cannot_answer_is_stopped(moving):
    for _ in range(6):
        moving.wait(0.125)
        moving.robot.receive(moving.make(**FLEX))
    assert moving.robot.step() == STILL
    assert "does not answer" in moving.report().trouble


@pytest.mark.parametrize(("at", "value"), [(16, 2), (17, 3), (19, 4)], ids=["armed", "movement", "speed"])
def test_a_command_out_of_range_stops_the_robot(moving, at, value):
    payload = bytearray(cobs.decode(moving.make(**FLEX).strip(b"\0"))[:-4])
    payload[at] = value
    assert moving.deliver(frames.frame(bytes(payload))) == STILL
    assert moving.stays_still()


@pytest.mark.parametrize("seq", [2**32 - 1, 100])
def test_an_acknowledgement_of_a_command_that_was_never_sent_is_a_fault(moving, seq):
    moving.robot.receive(moving.make(**FLEX))
    payload = bytearray(cobs.decode(moving.robot.said().strip(b"\0"))[:-4])
    payload[6:10] = struct.pack("<I", seq)
    moving.host.hear(frames.frame(bytes(payload)), moving.t)
    assert "never sent" in (report := moving.report()).trouble and not report.ready


def test_versions_that_differ_are_refused_on_both_sides(moving):
    payload = cobs.decode(moving.make(movement="extension", speed=1.0).strip(b"\0"))[:-4]
    assert moving.deliver(frames.frame(b"\2" + payload[1:])) == FLEXING
    moving.robot.receive(frames.frame(b"\2H" + struct.pack("<I", 7)))
    assert frames.FrameReader().feed(moving.robot.said())[0].nonce == 7
    assert moving.robot.step() == STILL
    moving.host.hear(frames.frame(b"\3W whatever"), moving.t)
    assert "speaks version 3" in moving.report().trouble


def test_greetings_thin_out_so_that_a_boot_loader_can_finish():
    host = Dialogue(MOVEMENTS, answer_s=0.5)
    times = [n / 8 for n in range(8 * 60) if host.greeting(n / 8)]
    assert times[:8] == [0, 0.25, 0.75, 1.75, 3.75, 9.75, 11.75, 13.75]
    gaps = [later - earlier for earlier, later in pairwise(times[8:])]
    assert set(gaps) == {2, 6} and gaps.count(6) == 1  # a Mega that is reset later starts too


@pytest.mark.parametrize("clock_rate", [0.98, 1.0, 1.02])
def test_ten_minutes_run_through_jitter_lost_frames_drift_and_a_wrap_of_the_clock(firmware, clock_rate):
    firmware.clock_ms = 2**32 - 60_000
    bench, chance = Bench(firmware, clock_rate=clock_rate).start_moving(), random.Random(1)
    for step in range(4800):
        there_s, back_s = chance.uniform(0, 0.015), chance.uniform(0, 0.015)
        frame = bench.make(**FLEX)
        bench.wait(there_s)
        firmware.receive(frame[:9] if step % 10 == 9 else frame)
        assert firmware.step() == FLEXING
        bench.wait(back_s)
        bench.host.hear(firmware.said()[: 9 if step % 7 == 6 else None], bench.t)
        assert bench.report().trouble is None
        bench.wait(0.125 - there_s - back_s)


@given(
    start_ms=st.integers(0, 2**32 - 1),
    rate=st.floats(0.98, 1.05),
    readings=st.lists(st.tuples(st.floats(0, 60), st.floats(0, 5)), min_size=1, max_size=20),
)
def test_a_stamp_is_never_ahead_of_the_robots_clock(start_ms, rate, readings):
    clock, t = RobotClock(start_ms, 0.0), 0.0
    for gap_s, delay_s in readings:
        read_ms = int(start_ms + (t + gap_s) * 1000 * rate) % 2**32
        t += gap_s + delay_s
        clock.heard(read_ms, t)
        behind_ms = (int(start_ms + t * 1000 * rate) - clock.at_least_ms(t)) % 2**32
        assert behind_ms <= delay_s * 1000 * rate + 6


@given(noise=st.binary(max_size=600), cut=st.integers(0, 700))
def test_the_host_finds_a_frame_after_any_noise_however_the_bytes_are_cut(noise, cut):
    data = noise + frames.frame(b"\1A" + struct.pack("<IIIBh", 1, 2, 3, 4, -5))
    decoder = frames.FrameReader()
    assert decoder.feed(data[:cut]) + decoder.feed(data[cut:]) == [frames.Ack(1, 2, 3, 4, -5)]


@given(st.binary(max_size=253))
def test_stuffing_agrees_with_the_cobs_library(content):
    assert frames.stuffed(content) == cobs.encode(content)
    assert frames.unstuffed(cobs.encode(content)) == content
