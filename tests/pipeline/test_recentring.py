"""The EEG is re-centred as a visit goes on. The patient and the drift are simulated."""

from dataclasses import replace

import numpy as np
from scipy.linalg import sqrtm

from rtbci import api
from rtbci.decoders.settings import TrainSettings
from rtbci.pipeline.eeg_tracking import EegTracking
from rtbci.pipeline.offline import chunks
from rtbci.pipeline.pipeline import Pipeline
from rtbci.pipeline.recentring import band_covariances
from rtbci.stream.signals import REST
from rtbci_calibration.fitting.data.epochs import gather
from rtbci_calibration.fitting.data.recentred import fit_recentring
from tests.support.planted import white
from tests.support.shared import shared
from tests.support.signals import altered, recording

PATIENT = {"eeg_channels": 8, "emg_channels": 0, "rate_hz": 250}


@shared
def model():
    return api.train(recording(("right",), 14, 4.0, **PATIENT), decoder="riemann")


def drifted():
    """The electrode over the hand's cortex has come to give twice as much."""
    source = recording(("right",), 20, 4.0, 3.0, **PATIENT)
    return altered(source, "eeg", lambda x, t: (x * np.float32([2, 1, 1, 1, 1, 1, 1, 1]), t))


def of_noise():
    trials = [(4 * n, 4, (REST, "go")[n % 2]) for n in range(30)]
    source = api.from_arrays({"eeg": (10 * white((3, 120 * 128)), 128, ("C3", "Cz", "C4"))}, trials)
    return gather([source], TrainSettings())


def test_known_answer_a_change_of_mixing_is_undone_and_an_unchanged_eeg_is_left():
    epochs, mixing = of_noise(), np.float32([[2, 0.5, 0], [0, 1, 0.3], [0, 0, 0.7]])
    recentring, x = fit_recentring(epochs).recentring, epochs.windows["eeg"][:]

    def distance(windows):
        now, then = (band_covariances(128)({"eeg": own[-320:]}).mean(axis=0) for own in (windows, x))
        roots = np.linalg.inv([sqrtm(own) for own in then])
        return abs(np.log(np.linalg.eigvalsh(roots @ now @ roots))).max()

    def tracked(windows):
        tracking = EegTracking(recentring, None)
        return np.concatenate([tracking.step(window[None])[0] for window in windows])

    assert distance(tracked(mixing @ x)) < 0.4 and distance(mixing @ x) > 1.3
    assert np.std(tracked(x) - x) < 0.1 * x.std()


def test_calibration_gives_the_decoders_what_a_session_would():
    fitted = fit_recentring(epochs := of_noise())
    tracking = EegTracking(fitted.recentring, fitted.watch)
    windows, bursts = zip(*(tracking.step(own[None]) for own in epochs.windows["eeg"][:]), strict=True)
    np.testing.assert_allclose(np.concatenate(windows), fitted.epochs.windows["eeg"], atol=1e-3)
    assert np.array_equal(np.concatenate(bursts), fitted.bursts)


def test_after_a_drift_cues_are_assisted_again():
    def assisted(own):
        steps, cues = list(api.decode(own, drifted(), cued=True)), drifted().markers[16::2]
        return np.mean([any(s["command"] != REST for s in steps if 0 < s["t"] - m.onset <= 4) for m in cues])

    assert assisted(replace(model(), recentring=None)) < 0.4 and assisted(model()) > 0.75


def test_undo_goes_back_to_the_calibration_and_the_drift_is_told_until_then():
    track = altered(drifted(), "eeg", lambda x, t: (2 * x, t)).track("eeg")
    *before, last = list(chunks(track))[:12]
    used, fresh = Pipeline(model(), [track.info]), Pipeline(replace(model(), recentring=None), [track.info])
    for pipeline in (used, fresh):
        steps = [step for chunk in before for step in pipeline.feed(chunk)]
        assert ("re-centred" in " ".join(steps[-1].adaptation)) == (pipeline is used)
        pipeline.undo_adaptation()
    undone, calibrated = (pipeline.feed(last)[0] for pipeline in (used, fresh))
    assert not undone.adaptation
    np.testing.assert_allclose(list(undone.p.values()), list(calibrated.p.values()), atol=1e-3)
