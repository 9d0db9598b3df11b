import numpy as np
import pytest

from rtbci_drivers.files.timeline import period_of, steady_times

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
