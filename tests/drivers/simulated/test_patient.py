"""The simulated patient, measured with plain scipy and scikit-learn rather than with rtbci's decoders."""

from contextlib import closing

import numpy as np
import pytest
from scipy import signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GroupKFold, cross_val_score

from rtbci.common.errors import UserError
from rtbci.stream.channels import position
from rtbci.stream.signals import Marker
from rtbci_drivers.robot.publisher import ZmqPublisher
from rtbci_drivers.robot.settings import RobotSettings
from rtbci_drivers.simulated.patient import SimulatedPatient, simulate_recording
from rtbci_drivers.simulated.settings import PatientSettings
from rtbci_drivers.simulated.source import overhearing
from tests.support.robots import command, repeating
from tests.support.waiting import wait_for

MOTOR = ("C3", "Cz", "C4", "FC5", "FC1", "CP5", "CP1")


def session(labels, repeats, **settings):
    cues = [Marker(4.0 * i, 4.0, label) for i, label in enumerate(labels * repeats)]
    return simulate_recording(cues, PatientSettings(**{"rate_hz": 250} | settings))


def windows(recording, kind, names, label=None):
    """Three windows of a second from each trial: (n_windows, n_channels, n_times), labels and trials."""
    track = recording.track(kind)
    x, n = track.whole().samples[:, [track.info.channels.index(c) for c in names]].T, int(track.info.rate_hz)
    found = [
        (x[:, int((m.onset + s) * n) :][:, :n], m.label, i)
        for i, m in enumerate(recording.markers)
        for s in (1, 2, 3)
        if label in (None, m.label)
    ]
    return tuple(map(np.array, zip(*found, strict=True)))


def log_power(x, *bands):
    hz, power = signal.periodogram(x, x.shape[-1], "hann")
    return np.hstack([np.log(power[..., (hz >= low) & (hz <= high)].sum(-1)) for low, high in bands])


def accuracy(features, labels, trials):
    lda = LinearDiscriminantAnalysis(solver="lsqr", shrinkage="auto")
    return cross_val_score(lda, features, labels, groups=trials, cv=GroupKFold(5)).mean()


def rhythm_accuracy(recording):
    x, labels, trials = windows(recording, "eeg", MOTOR)
    return accuracy(log_power(x, (8, 13), (16, 26)), labels, trials)


def muscle_rms(recording, label):
    return windows(recording, "emg", ("flexor", "extensor"), label)[0].std(axis=-1).mean(axis=0)


def test_the_default_is_32_electrodes_and_2_muscles_at_1_khz():
    eeg, emg = SimulatedPatient(PatientSettings()).streams
    assert (len(eeg.channels), eeg.rate_hz, emg.channels) == (32, 1000, ("flexor", "extensor"))
    assert {"Fp1", "Fp2", "C3", "Cz", "C4", "O1", "Oz", "O2"} <= set(eeg.channels)


def test_the_largest_montage_has_128_places_and_16_names():
    patient = SimulatedPatient(PatientSettings(eeg_channels=128, emg_channels=16, rate_hz=2000))
    eeg, emg = patient.streams
    assert (len(set(map(position, eeg.channels)) - {None}), len(set(emg.channels))) == (128, 16)
    assert all(np.isfinite(chunk.samples).all() for chunk in patient.take(100))


@pytest.mark.parametrize(("absent", "kind"), [("eeg_channels", "emg"), ("emg_channels", "eeg")])
def test_either_modality_may_be_absent(absent, kind):
    assert [track.info.kind for track in session(["flexion"], 1, **{absent: 0}).tracks] == [kind]


def test_cutting_does_not_change_the_signal():
    def signals(sizes):
        patient = SimulatedPatient(PatientSettings(fatigue=1, tone=1, reflex=1, drive_noise=1), noise_seed=5)
        patient.feel({"flexion": 0.5}, 0.3)
        patient.feel({}, 1.1)
        for t, label in [(0.2, "flexion"), (1.1, "speed+13Hz"), (2.2, "rest")]:
            patient.cue(label, None, t)
        return np.vstack([np.hstack([chunk.samples for chunk in patient.take(n)]) for n in sizes])

    np.testing.assert_allclose(signals([1, 7, 992, 10, 1490] + [10] * 50), signals([3000]), atol=1e-3)


def test_a_recording_is_repeatable_and_live_noise_is_fresh():
    def eeg(**settings):
        return session(["flexion"], 1, **settings).track("eeg").whole().samples

    assert np.array_equal(eeg(), eeg())
    assert not np.allclose(eeg(), eeg(seed=1))
    first, second = (SimulatedPatient(PatientSettings()).take(4000)[0].samples for _ in range(2))
    assert not np.allclose(first, second, atol=1)
    assert np.corrcoef(first.mean(axis=0), second.mean(axis=0))[0, 1] > 0.99  # each electrode's own offset


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_resting_eeg_falls_with_frequency_and_has_mains_blinks_and_shared_sources(mains_hz):
    track = session(["rest"], 15, mains_hz=mains_hz).track("eeg")
    x = dict(zip(track.info.channels, signal.detrend(track.whole().samples.T), strict=True))
    hz, power = signal.welch(x["Fz"], 250, nperseg=250)
    assert 5 < x["Cz"].std() < 30
    assert -1.6 < np.polyfit(np.log(hz[3:40]), np.log(power[3:40]), 1)[0] < -0.8
    assert power[mains_hz] > 2 * power[110 - mains_hz]
    assert x["Fp1"].max() > 90 > x["Oz"].max()
    assert np.corrcoef(x["P3"], x["PO3"])[0, 1] > 0.5 > abs(np.corrcoef(x["P3"], x["F8"])[0, 1])


def test_semg_follows_a_reaction_time_and_grows_with_effort():
    cues = [Marker(1, 2, "flexion", 0.3), Marker(5, 2, "flexion", 1.0)]
    flexor = simulate_recording(cues).track("emg").whole().samples[:, 0]
    rest = flexor[:1000].std()
    assert max(flexor[5000:5110].std(), flexor[3500:5000].std()) < 1.5 * rest
    assert flexor[5500:7000].std() > 2 * flexor[1500:3000].std() > 8 * rest


def test_flexion_and_extension_show_clearly_in_semg_and_weakly_in_eeg():
    recording = session(["flexion", "extension"], 25)
    x, labels, trials = windows(recording, "emg", ("flexor", "extensor"))
    assert accuracy(np.log(x.std(axis=-1)), labels, trials) > 0.98
    assert 0.6 < rhythm_accuracy(recording) < 0.95


def test_imagery_shows_in_eeg_alone():
    recording = session(["left", "right"], 25)
    assert 0.75 < rhythm_accuracy(recording) < 0.995
    assert muscle_rms(recording, "right").max() < 6


def test_simultaneous_imagery_and_flicker_both_show():
    x, labels, trials = windows(session(["left+13Hz", "right+13Hz", "left+17Hz"], 20), "eeg", (*MOTOR, "Oz"))
    features = np.hstack([log_power(x, (8, 13), (16, 26)), log_power(x[:, -1:], (13, 13), (17, 17))])
    assert accuracy(features, labels, trials) > 0.75


def test_clench_speed_and_force_differ_in_phase_and_rhythm():
    x, labels, trials = windows(session(["speed", "force"], 25), "eeg", ("C3", "Cz", "C4"))
    hz, cross = signal.csd(x[:, 0], x[:, 1], 250, nperseg=250)
    lag = np.sin(np.angle(cross[:, (hz >= 12) & (hz <= 14)].sum(axis=1)))
    assert lag[labels == "speed"].mean() < -0.3 < lag[labels == "force"].mean()
    assert 0.7 < accuracy(log_power(x, (7, 9), (12, 14)), labels, trials) < 0.995


def test_an_unresponsive_patient_gives_no_signal():
    recording = session(["flexion", "rest"], 25, responsiveness=0)
    assert rhythm_accuracy(recording) < 0.65
    np.testing.assert_allclose(muscle_rms(recording, "flexion"), muscle_rms(recording, "rest"), rtol=0.05)


def test_weakness_lowers_semg():
    strong, weak = (muscle_rms(session(["flexion"], 3, weakness=w), "flexion")[0] for w in (0, 0.7))
    assert strong > 5 * weak > 50


@pytest.mark.parametrize(("fatigue", "low", "high"), [(0, 0.93, 1.07), (1, 0.5, 0.8)])
def test_fatigue_lowers_the_median_frequency(fatigue, low, high):
    recording = session(["flexion"], 30, fatigue=fatigue, rate_hz=1000, eeg_channels=1)
    hz, power = signal.periodogram(windows(recording, "emg", ("flexor",))[0][:, 0], 1000)
    early, late = (hz[np.searchsorted(np.cumsum(p.sum(0)), p.sum() / 2)] for p in (power[:15], power[-15:]))
    assert 70 < early < 140
    assert low < late / early < high


def test_cortex_and_muscle_cohere_in_the_beta_band_during_contraction():
    recording = session(["flexion", "rest"], 30, rate_hz=1000, eeg_channels=3)

    def beta_coherence(label):
        pair = [
            windows(recording, *place, label)[0].ravel() for place in (("eeg", ["C3"]), ("emg", ["flexor"]))
        ]
        hz, coherence = signal.coherence(*pair, 1000, nperseg=250)
        return coherence[(hz >= 16) & (hz <= 26)].mean()

    assert beta_coherence("rest") < 0.02 < 0.05 < beta_coherence("flexion") < 0.5


def test_a_bad_electrode_is_all_mains_and_an_unknown_one_is_refused():
    x = windows(session(["rest"], 1, bad_electrodes=("c3",)), "eeg", ("C3", "C4"))[0]
    share = np.exp(log_power(x, (49, 51)) - log_power(x, (1, 125))).mean(axis=0)
    assert share[0] > 0.9 > 0.1 > share[1]
    with pytest.raises(UserError, match=r"no electrode 'C33'.*choose from C3"):
        SimulatedPatient(PatientSettings(bad_electrodes=("C33",)))


def test_the_hand_has_the_second_pair_of_muscles():
    recording = session(["close", "open", "flexion+close"], 1, eeg_channels=0, emg_channels=4)
    names = recording.track("emg").info.channels
    rms = windows(recording, "emg", names)[0].std(axis=-1)[::3]
    assert [names[i] for i in rms.argmax(axis=1)] == ["flexor2", "extensor2", "flexor2"]
    assert rms[2, 0] > 5 * rms[0, 0]


def muscles_each_second(seconds, moves=None, **settings):
    """RMS (n_seconds, 2) of a patient who is asked for nothing, and whom the robot moves from 2 to 4 s."""
    patient = SimulatedPatient(PatientSettings(eeg_channels=0, **settings), noise_seed=1)
    patient.feel(moves or {}, 2.0)
    patient.feel({}, 4.0)
    return patient.take(seconds * 1000)[0].samples.reshape(seconds, 1000, 2).std(axis=1)


def test_a_limb_that_is_not_spastic_ignores_the_robot_and_one_with_tone_is_never_quiet():
    quiet = muscles_each_second(8)
    np.testing.assert_array_equal(muscles_each_second(8, {"flexion": 1.0}), quiet)
    assert (muscles_each_second(8, tone=1)[:, 0] > 3 * quiet[:, 0]).all()


def test_the_stretched_muscle_fires_more_at_speed_and_lets_go_slowly():
    slow, fast = (muscles_each_second(8, {"extension": speed}, reflex=1) for speed in (0.1, 1.0))
    quiet = muscles_each_second(8)
    assert fast[3, 0] > 2 * slow[3, 0] > 10 * quiet[3, 0]
    assert fast[3, 0] > fast[4, 0] > 5 * fast[7, 0]
    np.testing.assert_array_equal(fast[:, 1], quiet[:, 1])


def test_the_drives_noise_is_in_both_leads_while_the_robot_runs():
    louder = muscles_each_second(6, {"flexion": 0.2}, drive_noise=1) / muscles_each_second(6)
    assert (louder[2:4] > 5).all()
    assert (louder[[0, 1, 4, 5]] == 1).all()


def test_spasms_come_at_their_rate_and_dwarf_an_effort():
    effort = muscle_rms(session(["flexion"], 1, rate_hz=1000, eeg_channels=0), "flexion")[0]
    violent = muscles_each_second(120, spasms_per_min=4)[:, 0] > 4 * effort
    assert 6 <= np.count_nonzero(np.diff(violent.astype(int)) == 1) <= 10


def test_a_patient_in_another_process_overhears_the_commands_while_they_hold():
    with (
        closing(ZmqPublisher("tcp://127.0.0.1:*", RobotSettings())) as sink,
        overhearing(sink.endpoint) as doing,
    ):
        with repeating(lambda: sink.send(command(1, "armed", "flexion", 0.5)), 0.02):
            wait_for(lambda: doing() == {"flexion": 0.5}, "the command")
        wait_for(lambda: doing() == {}, "its lifetime to end")
