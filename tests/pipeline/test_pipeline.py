"""The pipeline's promises: causal, blind to chunking and rate, and still when a signal is in doubt."""

import tracemalloc
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import butter, resample_poly, sosfilt

from rtbci.common.errors import UserError
from rtbci.control.limits import Limits
from rtbci.control.offline import decode_steps
from rtbci.pipeline.monitor import Monitor
from rtbci.pipeline.offline import decisions
from rtbci.pipeline.pipeline import Pipeline
from rtbci.stream.recording import Track
from rtbci.stream.signals import REST
from tests.support.signals import accuracy, altered, decoded, model, recording, unseen

IMAGERY = ("left", "right")
FULL_CAP = {"eeg_channels": 32}


def plain(steps):
    return [(s.t, s.p, s.effort, s.hold, s.problems, s.free, s.muscles) for s in steps]


def commands(fitted, source, start_s=0, stop_s=np.inf):
    return {s["command"] for s in decode_steps(fitted, source, Limits()) if start_s <= s["t"] <= stop_s}


def with_eeg_cleared(cleared, **cap):
    fusions = [replace(f, cleared=cleared) if f.kinds == ("eeg",) else f for f in model(**cap).fusions]
    return replace(model(**cap), fusions=tuple(fusions))


def test_the_patient_is_followed():
    steps = decoded(model(), unseen())
    assert [s.t for s in steps] == np.arange(1, 15.4, 0.125).tolist()
    assert accuracy(steps, unseen().markers) > 0.95
    assert commands(model(), unseen()) == {REST, "flexion", "extension"}


@settings(max_examples=8)
@given(st.integers(0, 2**32), st.sampled_from([2, 30, 700, 20_000]))
def test_chunking_and_interleaving_change_nothing(seed, largest):
    def spoil(samples, times):
        samples[3000:3100, 0] = np.nan
        return np.delete(samples, np.s_[1500:1600], axis=0)[:4400], np.delete(times, np.s_[1500:1600])[:4400]

    source, random = altered(unseen(), "eeg", spoil), np.random.default_rng(seed)
    pipeline, steps, at = Pipeline(model(), [t.info for t in source.tracks]), [], [0, 0]
    while min(at) < 4400:
        which = random.integers(2)
        stop = min(4400, at[which] + random.integers(largest + 1))
        steps += pipeline.feed(source.tracks[which].read(at[which], stop))
        at[which] = stop
    assert len(steps) == 28
    assert plain(steps) == plain(decoded(model(), source)[:28])


@pytest.mark.parametrize("kind", ["eeg", "emg"])
def test_later_samples_never_change_an_earlier_step(kind):
    def change(samples, times):
        samples[times > 4] *= 1.5

    fitted, source = model("ntd", **FULL_CAP), unseen(**FULL_CAP)
    before, after = plain(decoded(fitted, source)), plain(decoded(fitted, altered(source, kind, change)))
    same = [a[0] for a, b in zip(before, after, strict=True) if a == b]
    assert same[:25] == np.arange(1, 4.1, 0.125).tolist() and 4.25 not in same


def test_a_model_runs_at_other_rates_and_channel_orders():
    tracks = []
    for track, rate_hz in zip(unseen().tracks, (250, 2048), strict=True):
        samples = resample_poly(track.whole().samples, rate_hz, 1000, padtype="line")[:, ::-1]
        names = tuple(f"{name.upper()}." for name in track.info.channels[::-1])
        tracks.append(Track.of(replace(track.info, rate_hz=rate_hz, channels=names), samples))
    other = decoded(model(), replace(unseen(), tracks=tuple(tracks)))
    assert (
        np.mean([a.intent == b.intent for a, b in zip(other, decoded(model(), unseen()), strict=False)])
        > 0.95
    )
    assert not any(step.hold for step in other)


def test_a_missing_channel_or_too_slow_a_muscle_is_named():
    eeg, emg = (track.info for track in unseen().tracks)
    with pytest.raises(UserError, match="extensor are missing"):
        Pipeline(model(), [eeg, replace(emg, channels=("flexor",))])
    with pytest.raises(UserError, match="sEMG at 200 Hz"):
        Pipeline(model(), [eeg, replace(emg, rate_hz=200)])


@pytest.mark.parametrize("order", [3, 4])
def test_semg_that_was_filtered_like_eeg_holds_the_robot_and_says_so(order):
    def change(samples, times):
        sections = butter(order, (5, 50), "band", fs=1000, output="sos")
        samples[:] = sosfilt(sections, samples - samples[0], axis=0)

    steps = decoded(with_eeg_cleared(False), altered(unseen(), "emg", change))
    assert np.mean(["filtered" in (step.hold or "") for step in steps if step.t > 6]) > 0.9
    assert not any(step.hold for step in decoded(model(), unseen()))


def hum(times, hz=50):
    return 800 * np.sin(2 * np.pi * hz * times) + 200 * np.sin(6 * np.pi * hz * times)


FAULTS = {
    "flat": lambda x, t: 12.0,
    "railed": lambda x, t: 187_500.0,
    "not-finite": lambda x, t: np.nan,
    "mains": lambda x, t: hum(t, 60),
    "scale": lambda x, t: (x - x.mean()) * 1000,
}


def broken(source, kind, channel, problem, start_s):
    def change(samples, times):
        late = times >= start_s
        samples[late, channel] = FAULTS[problem](samples[late, channel], times[late])

    return altered(source, kind, change)


@pytest.mark.parametrize("problem", FAULTS)
def test_one_bad_electrode_among_32_is_named_and_survived(problem):
    fitted, source = (
        model("ntd", IMAGERY, use="eeg", **FULL_CAP),
        recording(IMAGERY, trials=3, start_s=2.5, **FULL_CAP),
    )
    channel = source.track("eeg").info.channels.index("Cz")
    clean, steps = decoded(fitted, source), decoded(fitted, broken(source, "eeg", channel, problem, 0))
    assert all(step.problems["eeg"]["Cz"] == problem for step in steps)
    assert np.mean([step.hold is None for step in steps]) > 0.9
    assert np.mean([a.intent == b.intent for a, b in zip(clean, steps, strict=True)]) > 0.8


@pytest.mark.parametrize("problem", FAULTS)
@pytest.mark.parametrize("start_s", [1.5, 1.57, 1.61])
def test_a_muscle_lead_that_comes_off_never_moves_the_robot(problem, start_s):
    source, fitted = broken(unseen(), "emg", 0, problem, start_s), with_eeg_cleared(False)
    assert commands(fitted, source) == {REST}
    last = decoded(fitted, source)[-1]
    assert last.used == ("eeg",) and last.problems["emg"]["flexor"] == problem and "alone" in last.hold


def test_the_other_modality_commands_alone_once_cleared():
    steps = decoded(with_eeg_cleared(True, **FULL_CAP), broken(unseen(**FULL_CAP), "emg", 0, "flat", 0))
    assert np.mean([step.hold is None for step in steps]) > 0.9
    assert len({step.intent for step in steps}) == 3


def test_a_gap_holds_the_robot_for_its_windows_only():
    source = altered(unseen(), "emg", lambda x, t: (x[(t < 3.5) | (t > 3.55)], t[(t < 3.5) | (t > 3.55)]))
    held = [step.t for step in decoded(with_eeg_cleared(True), source) if step.hold]
    assert held == np.arange(3.5, 4.6, 0.125).tolist()
    assert commands(model(), source, 5, 5.5) == {"flexion"}


def test_an_hours_pause_is_crossed_step_by_step_in_little_memory():
    source = unseen()
    for kind in ("eeg", "emg"):
        source = altered(source, kind, lambda x, t: (x, t + 3600 * (t >= 2)))
    steps = decisions(model(), source)
    next(steps)
    tracemalloc.start()
    following = [step.t for step in islice(steps, 500)]
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert following == (np.arange(9, 509) / 8).tolist() and peak_bytes < 5e6
    assert sum(step.intent != REST for step in steps) > 30


def test_a_track_that_ends_early_does_not_end_the_decisions():
    steps = decoded(model(), altered(unseen(), "eeg", lambda x, t: (x[:3000], t[:3000])))
    assert steps[-1].t == 15.375 and steps[-1].used == ("emg",)


@pytest.mark.parametrize(("problem", "channels"), [("blink", ("Fp1", "Fp2")), ("movement", None)])
def test_an_artefact_holds_the_robot_only_if_the_decision_rests_on_it(problem, channels):
    def disturb(samples, times):
        names = unseen().track("eeg").info.channels
        picked = [names.index(name) for name in channels or names]
        samples[:, picked] += np.float32(1500 * np.exp(-(((times - 4) / 0.06) ** 2)))[:, None]

    source = altered(unseen(), "eeg", disturb)
    held = [step for step in decoded(model("ntd", IMAGERY, use="eeg"), source) if step.hold]
    assert {4.125, 4.5, 4.875} <= {step.t for step in held} and all(3.8 < step.t < 6.5 for step in held)
    assert problem in held[3].hold
    assert model().fusions[0].rests_on == ("emg",)
    assert commands(model(), source, 3.5, 5.5) == {"flexion"}


def test_the_signal_check_needs_no_model():
    source = broken(recording(trials=1, bad_electrodes=("C3",)), "emg", 1, "flat", 0)
    monitor = Monitor([track.info for track in source.tracks])
    eeg, emg = (monitor.feed(track.whole())[-1] for track in source.tracks)
    assert (eeg.problems, emg.problems) == ({"C3": "mains"}, {"extensor": "flat"})
