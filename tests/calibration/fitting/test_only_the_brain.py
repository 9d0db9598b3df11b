"""Scalp muscle and the eyes must not pass for the brain. The patient and the artefacts are simulated."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import butter, sosfilt

from rtbci import api
from rtbci.stream.signals import REST
from rtbci_calibration.fitting.measure.brain_response import rises_somewhere
from tests.support.shared import shared
from tests.support.signals import altered, recording, scrambled

RATE_HZ = 250
PATIENT = {"eeg_channels": 16, "emg_channels": 0, "rate_hz": RATE_HZ}
QUICK = {"decoder": "riemann"}


def imagery(label="right", trials=14, start_s=2.0):
    return recording((label,), trials, 4.0, start_s, **PATIENT)


def with_noise(source, electrodes, size_uv=15, band_hz=(20, 75), apart=False, cues=None):
    """Noise at these electrodes in each cue: one source, or with `apart` one for each."""
    channels = source.track("eeg").info.channels
    columns = [channels.index(name) for name in electrodes or channels]

    def change(x, t):
        noise = np.random.default_rng(0).normal(size=(len(t), len(columns) if apart else 1))
        noise = sosfilt(butter(2, band_hz, "band", fs=RATE_HZ, output="sos"), noise, axis=0)
        spans = [m for m in cues or source.markers if m.label != REST]
        tense = sum((t > m.onset + 0.3) & (t < m.onset + m.duration) for m in spans)
        x[:, columns] += size_uv * tense[:, None] * noise / noise.std()

    return altered(source, "eeg", change)


@shared
def clean_model():
    return api.train(imagery(), **QUICK)


def without_attempts():
    return replace(imagery(REST, 12, start_s=2.5), markers=imagery(trials=12, start_s=2.5).markers)


def steps_and_share(model, source):
    steps = list(api.decode(model, source, cued=True))
    cues = [m for m in source.markers if m.label != REST]
    return steps, np.mean(
        [any(s["command"] != REST for s in steps if 0 < s["t"] - m.onset <= 4) for m in cues]
    )


def test_a_clean_calibration_passes_and_is_told_of_no_muscle():
    summary = clean_model().summary
    assert summary.verdict != "redo" and not any("Scalp muscle" in line for line in summary.advice)


@pytest.mark.parametrize(
    ("electrodes", "apart", "reasons"),
    [
        (("FC5", "CP5"), False, {"chance", "no-brain-response"}),
        (("FC6", "C4", "CP6"), True, {"chance", "no-brain-response"}),
        (None, True, {"scalp-muscle"}),
    ],
)
def test_scalp_muscle_on_a_dead_eeg_is_named_and_fails(electrodes, apart, reasons):
    summary = api.train(with_noise(scrambled(imagery(), 1), electrodes, apart=apart), **QUICK).summary
    assert summary.verdict == "redo" and summary.movements["right"].reason in reasons
    (said,) = (line for line in summary.advice if "Scalp muscle" in line)
    assert all(name in said for name in electrodes or ()) and "jaw" in said


def test_a_rise_that_is_no_muscle_s_is_decoded_and_still_fails():
    source = with_noise(scrambled(imagery(), 1), ("Oz", "O1", "O2"), 12, band_hz=(9, 12))
    summary = api.train(source, **QUICK).summary
    assert summary.cued.margin > 0.5 and summary.movements["right"].reason == "no-brain-response"


def test_a_patient_who_strains_as_well_is_assisted_for_the_brain_s_part_alone():
    model = api.train(with_noise(imagery(), ("FC6", "CP6")), **QUICK)
    assert model.summary.verdict != "redo"
    assert steps_and_share(model, imagery(trials=12, start_s=3.0))[1] > 0.7
    assert steps_and_share(model, with_noise(without_attempts(), ("FC6", "CP6")))[1] < 0.2


def test_eyes_that_move_with_the_cues_are_named_and_fail():
    source = with_noise(scrambled(imagery(), 1), ("Fp1", "Fp2"), 20, band_hz=(1, 6))
    summary = api.train(source, **QUICK).summary
    assert summary.verdict == "redo" and any(
        "eye movements" in own and "Fp1" in own for own in summary.advice
    )


@pytest.mark.parametrize("electrodes", [("FC5", "CP5"), ("FC6", "CP6"), ("C4",), ("Fp1", "Fp2")])
def test_a_burst_of_scalp_muscle_starts_nothing_and_is_named(electrodes):
    steps, share = steps_and_share(clean_model(), with_noise(without_attempts(), electrodes, 20))
    assert share == 0 and any("Scalp muscle" in (step["cause"] or "") for step in steps)


def test_scalp_muscle_does_not_pass_for_a_flicker():
    assert api.train(imagery("13Hz")).summary.verdict != "redo"
    source = with_noise(scrambled(imagery("13Hz"), 1), ("O1", "Oz"), 14, (10, 75))
    summary = api.train(source, **QUICK).summary
    assert summary.cued.margin > 0.5 and summary.movements["13Hz"].reason == "no-brain-response"


@pytest.mark.parametrize(("shift", "least", "most"), [(0, 0.01, 0.1), (-2, 0.01, 0.1), (1.5, 0.95, 1)])
def test_the_permutation_test_finds_a_planted_rise_and_holds_its_level(shift, least, most):
    rng = np.random.default_rng(0)
    found = [rises_somewhere(rng.normal(size=(15, 30)) + shift * np.eye(1, 30)) for _ in range(200)]
    assert least <= np.mean(found) <= most
