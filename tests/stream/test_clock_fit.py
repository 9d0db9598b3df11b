"""The clock fit, on made-up stamps whose true times are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtbci.stream.clock_fit import ClockFit
from rtbci_drivers.amplifiers.counter import Counting, SampleCounter

START = 5000.0
BYTE = Counting(256)


def true_times(seconds, rate_hz=1000.0):
    return START + np.arange(round(seconds * rate_hz)) / rate_hz


def arrivals(true, chunk, jitter_s=0.0, seed=0):
    """When each sample's chunk comes: after its last sample, a little late, and in order."""
    ends = true[chunk - 1 :: chunk] + np.random.default_rng(seed).exponential(jitter_s, len(true) // chunk)
    return np.repeat(np.maximum.accumulate(ends), chunk)


def backdated(arrived, chunk, rate_hz=1000.0):
    """The stamps that LSL gives to a chunk pushed with none."""
    return arrived - np.tile(np.arange(chunk)[::-1], len(arrived) // chunk) / rate_hz


def fitted(stamps, arrived, chunk=10, rate_hz=1000.0, counter=None, counting=BYTE):
    """The numbers of the samples that come out, and their times."""
    fit, tally, numbers, timed = (
        ClockFit(rate_hz, START),
        SampleCounter(counting),
        np.arange(len(stamps)),
        [],
    )
    for start in range(0, len(stamps), chunk):
        n, s = numbers[start : start + chunk], stamps[start : start + chunk]
        for n_lost, run in [(0, slice(None))] if counter is None else tally.runs(counter[n]):
            if n_lost:
                timed += fit.lose(n_lost, s[run][0])
            timed += fit.feed(n[run], s[run], arrived[n[-1]], tally.trusted)
    timed += fit.idle(np.inf)
    numbers, times = map(np.concatenate, zip(*timed, strict=True))
    assert (np.diff(times) > 0).all()
    return numbers, times


def breaks(numbers, times, rate_hz=1000.0):
    """The number of each sample that follows a break."""
    return numbers[1:][np.diff(times) > 1.5 / rate_hz].tolist()


def test_good_stamps_are_kept_and_pass_at_once():
    true, fit = true_times(3), ClockFit(1000, START)
    given_out = [fit.feed(chunk, chunk, chunk[-1] + 0.004) for chunk in true.reshape(-1, 10)]
    assert all(len(timed) == 1 and len(timed[0][1]) == 10 for timed in given_out[6:])
    np.testing.assert_allclose(
        np.concatenate([t for timed in given_out for _, t in timed]), true, atol=1e-7, rtol=0
    )


@pytest.mark.parametrize("rate_hz", [250.0, 1000.0])
@pytest.mark.parametrize("pulled", [12, 5])
def test_timestamps_bunched_in_groups_of_12(rate_hz, pulled):
    true = true_times(24, rate_hz)
    arrived = arrivals(true, 12, 0.001)
    numbers, times = fitted(arrived, arrived, pulled, rate_hz)
    assert len(numbers) == len(true)
    np.testing.assert_allclose(np.diff(times), 1 / rate_hz, rtol=0.021)
    assert np.abs(times - true)[int(4 * rate_hz) :].max() < 0.001


def test_near_identical_timestamps_from_a_buffering_usb_bridge():
    true = true_times(30, 250)
    arrived = arrivals(true, 125, 0.003)
    numbers, times = fitted(arrived + np.tile(np.arange(125), 60) * 1e-6, arrived + 0.001, 125, 250)
    assert (len(numbers), breaks(numbers, times, 250)) == (len(true), [])
    assert np.abs(times - true)[2500:].max() < 0.005


@pytest.mark.parametrize("true_hz", [1000.012, 980])
def test_true_rate_differs_from_the_nominal(true_hz):
    true = true_times(40, true_hz)[:39000]
    arrived = arrivals(true, 10, 0.002)
    numbers, times = fitted(backdated(arrived, 10), arrived)
    assert breaks(numbers, times) == []
    assert 20000 / (times[-1] - times[-20001]) == pytest.approx(true_hz, abs=0.008)


def test_two_devices_100_ppm_apart_stay_within_2_ms_for_an_hour():
    errors = []
    for seed, (rate_hz, ppm, chunk) in enumerate([(250, 50, 25), (1000, -50, 100)]):
        true = START + np.arange(3600 * rate_hz) / (rate_hz * (1 + ppm * 1e-6))
        arrived = arrivals(true, chunk, 0.002, seed)
        numbers, times = fitted(backdated(arrived, chunk, rate_hz), arrived, chunk, rate_hz)
        assert (len(numbers), breaks(numbers, times, rate_hz)) == (len(true), [])
        errors.append((times - true)[5 * rate_hz :: rate_hz // 10])
    assert np.abs(errors[0] - errors[1]).max() < 0.002


@pytest.mark.parametrize("n_lost", [1, 5, 500, 60_000])
@pytest.mark.parametrize("at", [4000, 4003])
def test_a_gap_in_good_stamps_stays_where_it_is(n_lost, at):
    true = np.delete(true_times(6 + n_lost / 1000), np.s_[at : at + n_lost])
    numbers, times = fitted(true, true + 0.001)
    assert (len(numbers), breaks(numbers, times)) == (len(true), [at])
    assert np.abs(times - true).max() < 1e-6


@pytest.mark.parametrize(("n_lost", "found_within"), [(10, 1500), (50, 0), (500, 0)])
def test_a_gap_in_jittery_stamps_is_not_smoothed_over(n_lost, found_within):
    true = np.delete(true_times(12 + n_lost / 1000), np.s_[6000 : 6000 + n_lost])
    arrived = arrivals(true, 10, 0.002)
    numbers, times = fitted(backdated(arrived, 10), arrived)
    (found,) = breaks(numbers, times)
    assert 0 <= found - 6000 <= found_within
    assert np.abs(times - true[numbers])[8500:].max() < 0.001


@pytest.mark.parametrize("stall_s", [0.05, 2])
@pytest.mark.parametrize("stamped_on_arrival", [False, True])
def test_samples_from_a_backlog_keep_their_old_times(stall_s, stamped_on_arrival):
    true = true_times(12)
    arrived = arrivals(true, 10, 0.001)
    arrived[4000:] = np.maximum(arrived[4000:], true[4000] + stall_s + (true[4000:] - true[4000]) / 10)
    arrived = np.repeat(arrived[9::10], 10)
    numbers, times = fitted(backdated(arrived, 10) if stamped_on_arrival else true, arrived)
    assert (len(numbers), breaks(numbers, times)) == (len(true), [])
    assert np.abs(times - true)[2000:].max() < 0.001


@pytest.mark.parametrize(("late_s", "late_from"), [(0.03, 5000), (0.5, 5000), (3, 0)])
def test_a_stream_that_stays_late_is_not_made_to_look_fresh(late_s, late_from):
    true = true_times(40)
    _, times = fitted(true, true + late_s * (np.arange(len(true)) >= late_from))
    assert np.abs(times - true).max() < 1e-6


@pytest.mark.parametrize("step_s", [-0.004, -0.5, -3600, 0.05, 0.5, 3600])
def test_timestamps_jump_mid_recording(step_s):
    true = true_times(8)
    numbers, times = fitted(true + step_s * (np.arange(8000) >= 4005), true + 0.0002)
    assert (len(numbers), breaks(numbers, times)) == (8000, [])
    assert np.abs(times - true).max() < 1e-6


@pytest.mark.parametrize("step_s", [-0.5, -3600, 3600])
def test_a_jump_during_a_silence_cannot_be_counted_across_and_is_a_break(step_s):
    true = np.delete(true_times(8.3), np.s_[4000:4300])
    numbers, times = fitted(true + step_s * (np.arange(8000) >= 4000), true + 0.0002)
    assert breaks(numbers, times) == [4000]
    assert np.abs(times - true[numbers]).max() < 0.001


@pytest.mark.parametrize("n_repeated", [10, 100, 500])
def test_a_driver_that_repeats_its_last_samples_and_their_stamps_gives_no_whole_second(n_repeated):
    true = true_times(30)
    stamps = np.r_[true[:3000], np.resize(true[3000 - n_repeated : 3000], 27_000)]
    numbers, times = fitted(stamps, true + 0.001)
    assert breaks(numbers, times)[0] <= 3270 + n_repeated
    assert np.diff([*breaks(numbers, times), numbers[-1]]).max() < 1000


WRONG_S = st.floats(-3, -0.002) | st.floats(0.05, 3) | st.sampled_from([np.nan, np.inf, -START, 1.8e9])


@given(
    wrongs=st.dictionaries(st.integers(5, 28), st.tuples(st.integers(0, 49), st.integers(1, 50), WRONG_S)),
    chunk=st.sampled_from([1, 4, 10, 30]),
)
def test_packets_stamped_wrongly_are_repaired_from_the_count(wrongs, chunk):
    true = true_times(3)
    stamps = true.copy()
    for tenth, (at, length, error_s) in wrongs.items():
        stamps[100 * tenth + at :][:length] += error_s
    numbers, times = fitted(stamps, true + 0.001, chunk)
    assert len(numbers) == len(true)
    assert np.abs(times - true).max() < 0.0005


@pytest.mark.parametrize("error_s", [-2.2, -0.3, 0.3, 60])
def test_packets_stamped_wrongly_among_jittery_stamps(error_s):
    true = true_times(10)
    arrived = arrivals(true, 10, 0.002)
    stamps = backdated(arrived, 10)
    for at in (2500, 4000, 7005):
        stamps[at : at + 40] += error_s
    numbers, times = fitted(stamps, arrived)
    assert (len(numbers), breaks(numbers, times)) == (len(true), [])
    assert np.abs(times - true)[2000:].max() < 0.001


@pytest.mark.parametrize("jitter_s", [0.003, 0.03])
@pytest.mark.parametrize("per_sample", [False, True])
def test_stamps_that_jitter_both_ways(jitter_s, per_sample):
    true, rng = true_times(20), np.random.default_rng(0)
    errors = rng.uniform(-jitter_s, jitter_s, 2000 * 10**per_sample).repeat(10 ** (not per_sample))
    numbers, times = fitted(true + errors, true + 0.001)
    assert [n for n in breaks(numbers, times) if n > 5000] == []
    assert np.abs(times - true[numbers])[5000:].max() < 2 * jitter_s + 0.001


@given(
    gaps=st.lists(st.tuples(st.integers(400, 2900), st.integers(1, 20)), max_size=25),
    chunk=st.sampled_from([1, 10, 32]),
    counted=st.booleans(),
)
def test_each_loss_is_a_gap_of_its_true_length_given_exact_stamps_or_a_counter(gaps, chunk, counted):
    kept = np.delete(np.arange(3200), [n for at, length in gaps for n in range(at, at + length)])
    true = START + kept / 1000
    arrived = true[np.minimum((np.arange(len(true)) // chunk + 1) * chunk, len(true)) - 1]
    stamps, counter = (arrived, kept % 256) if counted else (true, None)
    numbers, times = fitted(stamps, arrived, chunk, counter=counter)
    assert len(numbers) == len(kept)
    np.testing.assert_array_equal(np.rint(np.diff(times) * 1000), np.diff(kept))


def test_samples_after_a_short_gap_are_not_held_back():
    true, fit = np.delete(true_times(2.002), [1504, 1505]), ClockFit(1000, START)
    for chunk in true.reshape(-1, 10):
        fit.feed(chunk, chunk, chunk[-1])
        assert chunk[0] < START + 1 or fit.last_s == pytest.approx(chunk[-1], abs=1e-6, rel=0)


GANGLION_NUMBERS = {
    "firmware 3": np.arange(100).repeat(2),
    "firmware 3, no accelerometer": np.arange(100, 200).repeat(2),
    "firmware 2": np.r_[0, np.arange(1, 101).repeat(2)],
    "firmware 2, no accelerometer": np.r_[0, np.arange(101, 201).repeat(2)],
}


@pytest.mark.parametrize("cycle", GANGLION_NUMBERS.values(), ids=GANGLION_NUMBERS)
def test_a_ganglions_lost_packets_are_seen(cycle):
    packets = np.tile(cycle, 12)
    lost = np.isin(packets % 100, [17, 60, 61]) & (np.arange(len(packets)) > 400)
    kept = np.flatnonzero(~lost)
    arrived = START + (kept + (np.diff(packets, append=-1) == 0)[kept]) / 200
    numbers, times = fitted(arrived, arrived, 2, 200.0, packets[kept], Counting(100, 2))
    np.testing.assert_array_equal(np.rint(np.diff(times) * 200), np.diff(kept[numbers]))
    assert len(numbers) == len(kept)


@pytest.mark.parametrize(
    ("count", "seen"),
    [(lambda n: n, True), (lambda n: n % 201, True), (lambda n: n // 4, False), (lambda n: 2 * n, False),
     (lambda n: np.float32(n + 2**24), False), (lambda n: n * np.nan, False)],
)  # fmt: skip
def test_a_counter_of_unknown_make_is_believed_once_it_has_counted(count, seen):
    counter = SampleCounter(Counting())
    numbers = np.delete(np.arange(1003), [500, 501, 502]).reshape(-1, 10)
    found = [n_lost for chunk in numbers for n_lost, _ in counter.runs(count(chunk)) if n_lost]
    assert found == ([3] if seen else [])


@pytest.mark.parametrize("origin", [0.0, 1.8e9])
@pytest.mark.parametrize("ppm", [-200, 200])
def test_foreign_clock(origin, ppm):
    true = true_times(120)
    numbers, times = fitted(origin + (true - START) * (1 + ppm * 1e-6), arrivals(true, 20, 0.002), 20)
    assert breaks(numbers, times) == []
    assert np.abs(times - true)[4000:].max() < 0.001


@pytest.mark.parametrize("ppm", [-300, 300])
def test_stamps_counted_from_the_nominal_rate_do_not_drift_away(ppm):
    stamps = true_times(200)
    true = START + (stamps - START) * (1 + ppm * 1e-6)
    error_s = np.abs(fitted(stamps, arrivals(true, 20, 0.001), 20)[1] - true)
    assert error_s.max() < 0.013
    assert error_s[-50_000:].max() < 0.002


@pytest.mark.parametrize("n_lost", [1, 3, 200, 256, 513])
def test_one_byte_counter_hides_long_gaps(n_lost):
    kept = np.delete(np.arange(8000 + n_lost), np.s_[4000 : 4000 + n_lost])
    true = START + kept / 1000
    arrived = arrivals(true, 10, 0.001)
    numbers, times = fitted(arrived, arrived, counter=kept % 256)
    assert (len(numbers), breaks(numbers, times)) == (8000, [4000])
    assert np.abs(times - true)[4000:].max() < 0.002


def test_stop_and_start_gives_duplicated_and_reordered_samples():
    sent = np.r_[0:4000, 3980:3990, 3970:3980, 4000:8000]
    arrived = START + np.maximum.accumulate(sent).reshape(-1, 10).max(axis=1).repeat(10) / 1000
    numbers, times = fitted(arrived, arrived, counter=sent % 256)
    assert (np.diff(sent[numbers]) > 0).all()
    assert len(breaks(numbers, times)) == 1
    assert np.abs(times - START - sent[numbers] / 1000).max() < 0.001


def test_a_counter_that_never_counts_is_ignored():
    true = true_times(3)
    numbers, times = fitted(true, true, counter=np.zeros(3000))
    assert (len(numbers), breaks(numbers, times)) == (3000, [])


def test_a_counted_stream_that_falls_behind_has_no_gap():
    true = true_times(10) + 0.03 * (np.arange(10_000) >= 4000)
    numbers, times = fitted(true, true, counter=np.arange(10_000) % 256)
    assert breaks(numbers, times) == []
    assert abs(times[-1] - true[-1]) < 0.01


def test_most_samples_lost_without_a_counter_never_looks_like_a_whole_second():
    true = true_times(20).reshape(-1, 10)[::4].ravel()
    assert np.diff([0, *breaks(*fitted(true, true)), len(true)]).max() < 250


@given(
    jumps=st.dictionaries(st.integers(0, 2999), st.floats(-100, 100) | st.floats(-0.05, 0.05), max_size=8),
    spoilt=st.lists(
        st.tuples(st.integers(0, 2999), st.sampled_from([np.nan, np.inf, 0.0, 1e12])), max_size=3
    ),
    chunk=st.integers(3, 200),
)
def test_whatever_the_stamps_times_rise_and_do_not_run_ahead(jumps, spoilt, chunk):
    true = true_times(3)
    stamps = true.copy()
    for at, jump_s in jumps.items():
        stamps[at:] += jump_s
    for at, value in spoilt:
        stamps[at] = value
    numbers, times = fitted(stamps, true, chunk)
    assert (np.diff(numbers) > 0).all()
    assert np.diff(times).min() > 0.00094
    assert times[-1] < true[-1] + 0.25
