import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtbci_drivers.files.timestamps import counter_ticks, period_of, repaired, steady_times

RATE = 500
N = 60 * RATE


def arrivals(true, jitter, seed):
    random = np.random.default_rng(seed)
    if jitter == "bunched":  # twelve samples get the time at which the last of them came
        return (true[11::12] + random.exponential(0.001, N // 12)).repeat(12)
    if jitter == "chunked":  # only each chunk's last sample is stamped, and the others are counted back
        return true + random.exponential(0.001, N // 30).repeat(30)
    if jitter == "noisy":
        return true + random.exponential(0.001, N)
    return true.round(3) if jitter == "rounded" else true


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("jitter", ["none", "rounded", "noisy", "bunched", "chunked"])
def test_jitter_goes_while_drift_and_gaps_stay(jitter, seed):
    true = 1000 + np.arange(N) / (RATE * 1.0004)
    true[6000:] += 0.05
    true[6600:] += 0.3
    true[21000:] += 30
    times = steady_times(arrivals(true, jitter, seed), RATE)
    steps = np.diff(times) * RATE
    assert np.flatnonzero(np.abs(steps - 1) > 0.01).tolist() == [5999, 6599, 20999]
    assert np.abs(times - true).max() < 0.002


def test_one_lost_sample_shows_in_exact_stamps():
    true = np.delete(np.arange(N) / RATE, np.arange(100, N, 700))
    np.testing.assert_allclose(steady_times(true, RATE), true, atol=1e-9)


def test_samples_that_were_held_up_and_caught_up_are_no_gap():
    true = np.arange(N) / RATE
    stamps = arrivals(true, "noisy", 0)
    stamps[9000:9400] = stamps[9400]
    assert np.abs(steady_times(stamps, RATE) - true).max() < 0.001


def test_a_counter_shows_losses_that_jitter_hides_and_the_stamps_those_that_it_misses():
    ticks = np.arange(N)
    ticks[3000:] += 1
    true = ticks / RATE
    true[12000:] += 256 / RATE  # a whole turn of a one-byte counter
    steps = np.diff(steady_times(arrivals(true, "bunched", 0), RATE, ticks)) * RATE
    assert {i: round(steps[i]) for i in np.flatnonzero(steps > 1.5)} == {2999: 2, 11999: 257}


def test_a_small_step_back_is_a_break_and_does_not_move_later_samples():
    stamps = np.arange(N) / RATE
    stamps[5000:] -= 0.02
    times = steady_times(stamps, RATE)
    assert np.diff(times).min() == 0
    np.testing.assert_allclose(times[5020:], stamps[5020:], atol=1e-9)


@pytest.mark.parametrize("rate", [128, 250, 256, 512, 1000, 2048])
def test_the_period_is_found_from_times_rounded_to_milliseconds(rate):
    assert 1 / period_of((np.arange(20 * rate) / rate).round(3)) == pytest.approx(rate, rel=1e-4)


JITTERS = st.sampled_from(["none", "rounded", "noisy", "bunched", "chunked"])
ERRORS_S = st.floats(0.15, 30) | st.floats(-30, -0.15) | st.sampled_from([-1000, 1.7e9, np.nan])


@settings(max_examples=25)
@given(JITTERS, st.lists(st.tuples(st.integers(1, 600), ERRORS_S), min_size=1, max_size=6), st.integers(0, 9))
def test_packets_with_wrong_stamps_are_put_back_by_the_count(jitter, faults, seed):
    true = 1000 + np.arange(N) / (RATE * 1.0002)
    true[-3000:] += 0.4  # a real gap stays
    stamps = arrivals(true, jitter, seed).copy()
    for n, (length, error_s) in enumerate(faults):
        stamps[700 + 3700 * n + 37 * seed :][:length] += error_s
    times = steady_times(stamps, RATE)
    assert np.abs(times - true).max() < 0.012
    assert np.flatnonzero(np.abs(np.diff(times) * RATE - 1) > 0.5).tolist() == [N - 3001]


@settings(max_examples=20)
@given(JITTERS, st.integers(100, 400), st.integers(100, 2000), st.floats(0.3, 500), st.booleans())
def test_a_long_stretch_of_wrong_stamps_is_put_back_too(jitter, start, length, error_s, early):
    true = 1000 + np.arange(N) / RATE
    stamps = arrivals(true, jitter, 0).copy()
    stamps[12 * start :][: 12 * length] += -error_s if early else error_s
    assert not repaired(stamps, RATE).jumps
    assert np.abs(steady_times(stamps, RATE) - true).max() < 0.012


@settings(max_examples=20)
@given(st.sets(st.integers(10, N - 10), max_size=300), st.integers(1000, N - 2000), ERRORS_S | st.just(-0.02))
def test_lost_samples_stay_gaps_beside_wrong_stamps(lost, at, error_s):
    kept = np.delete(np.arange(N), list(lost))
    stamps = kept / RATE
    stamps[at : at + 40] += error_s
    errors = np.abs(steady_times(stamps, RATE) - kept / RATE)
    assert np.delete(errors, np.s_[at : at + 40]).max() < 0.5 / RATE
    assert errors.max() < 0.1


def test_wrong_stamps_at_a_gap_or_at_either_end_have_no_certain_place():
    stamps = np.arange(N) / RATE
    stamps[9000:] += 0.5
    stamps[8980:9020] -= 3
    stamps[:30], stamps[-20:] = -1e9, 0
    mended = repaired(stamps, RATE)
    assert np.flatnonzero(mended.unplaced).tolist() == [*range(30), *range(8980, 9020), *range(N - 20, N)]
    np.testing.assert_allclose(mended.stamps[[0, 8979, 9020, -1]], [0, 17.958, 18.54, 60.498], atol=1e-5)


@pytest.mark.parametrize("jitter", ["none", "noisy", "bunched"])
def test_stamps_that_step_back_and_creep_up_again(jitter):
    true = np.arange(N) / RATE
    stamps = arrivals(true, jitter, 0).copy()
    stamps[9000:13000] -= np.linspace(1.5, 0, 4000)
    assert np.abs(steady_times(stamps, RATE) - true).max() < 12 / RATE  # one bunch


def test_a_long_stall_that_is_caught_up_is_no_gap():
    true = np.arange(N) / RATE
    stamps = true.copy()
    stamps[9000:12000] = stamps[12000]
    assert np.abs(steady_times(stamps, RATE) - true).max() < 0.002


GANGLION_2 = np.r_[0, np.arange(1, 101).repeat(2)]
COUNTERS = {
    "Cyton": np.arange(256),
    "Daisy": np.arange(0, 256, 2),
    "Ganglion over Wi-Fi": np.arange(201),
    "Ganglion 2": GANGLION_2,
    "Ganglion 2, no accelerometer": GANGLION_2 + 100 * (GANGLION_2 > 0),
    "Ganglion 3": np.arange(100).repeat(2),
    "Ganglion 3, no accelerometer": np.arange(100, 200).repeat(2),
    "packets of 12": np.arange(256).repeat(12),
    "no wrap": np.arange(5000, 20_000),
}


@given(st.sampled_from(list(COUNTERS)), st.sets(st.integers(3, 500), max_size=25))
def test_each_board_s_counter_shows_its_lost_packets(board, lost):
    counter = np.resize(COUNTERS[board], 9000).astype(float)
    packets = np.cumsum(np.diff(counter, prepend=counter[0]) != 0)
    kept = np.flatnonzero(~np.isin(packets, list(lost)))
    np.testing.assert_array_equal(counter_ticks(counter[kept]), kept)


def test_a_garbled_number_is_no_loss_and_other_columns_are_no_counter():
    counter = np.arange(2000.0) % 256
    counter[700] = 13
    np.testing.assert_array_equal(counter_ticks(counter), np.arange(2000))
    noise = np.random.default_rng(0).integers(0, 256, 2000).astype(float)
    assert [counter_ticks(column) for column in (np.zeros(2000), noise, counter / 3)] == [None] * 3
