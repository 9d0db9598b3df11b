"""The tensor bases and the maps of desynchronisation, against what the simulated patient is known to do."""

import numpy as np
import pytest
from tensorly.cp_tensor import CPTensor
from tensorly.tucker_tensor import TuckerTensor

from rtbci import api
from rtbci.decoders.settings import TrainSettings
from rtbci.features.stage import apply
from rtbci.features.tensor import projection_of
from rtbci.stream.signals import Marker
from rtbci_calibration.fitting.data.epochs import gather
from rtbci_calibration.fitting.explain.desynchronisation import desynchronisation
from tests.support.signals import recording

LEADS = ["flexor", "extensor"]


@pytest.mark.parametrize("decoder", ["ntd", "rank-one"])
def test_a_model_s_bases_rebuild_each_class_s_mean_tensor(decoder, tmp_path):
    source = recording(eeg_channels=0)
    api.save_model(model := api.train(source, decoder=decoder), path := tmp_path / "model.rtbci")
    ((name, bases),) = api.bases(path).items()
    assert name == f"{decoder} on sEMG" and isinstance(bases, TuckerTensor if decoder == "ntd" else CPTensor)
    assert (bases.channels, bases.classes) == (tuple(LEADS), model.classes)
    assert bases.shape == (2, len(bases.frequencies_hz["emg"]), len(bases.times_s), 3)
    epochs = gather([source], TrainSettings())
    to_tensor = projection_of(model.members[0].stages)[:-1]
    means = [
        apply(to_tensor, {"emg": epochs.windows["emg"][epochs.trials.y == c]}).mean(axis=0) for c in range(3)
    ]
    means = np.stack(means, axis=-1) - (0 if decoder == "ntd" else np.mean(means, axis=0)[..., None])
    assert np.linalg.norm(bases.to_tensor() - means) < 0.3 * np.linalg.norm(means)


@pytest.mark.parametrize("decoder", ["ntd", "rank-one"])
def test_the_classifier_transforms_windows_to_their_projections(decoder):
    source = recording(eeg_channels=0)
    signal = source.track("emg").whole().samples.T
    x = np.array([signal[:, round(1000 * m.onset) + 1000 :][:, :1500] for m in source.markers])
    y, estimator = np.array([m.label for m in source.markers]), api.WindowClassifier(decoder, 1000, LEADS)
    assert not hasattr(estimator, "bases_")
    projections, bases = estimator.fit_transform(x, y), estimator.bases_
    assert projections.shape == (len(x), np.prod(bases.rank[:3]) if decoder == "ntd" else bases.rank)
    means = {label: projections[y == label].mean(axis=0) for label in set(y)}
    assert [min(means, key=lambda label: np.linalg.norm(own - means[label])) for own in projections] == list(
        y
    )
    assert not hasattr(api.WindowClassifier("classic", 1000, LEADS).fit(x, y), "transform")


def test_the_eeg_s_components_lead_back_to_the_electrodes():
    source = recording(("left", "right"), emg_channels=0, eeg_channels=16, rate_hz=250)
    model = api.train(source, decoder="ntd")
    bases = api.bases(model)["ntd on EEG"]
    assert bases.channels[0] == "IC1" and bases.electrodes == source.track("eeg").info.channels
    assert bases.learned == ("frequency", "time") and bases.converged and 0.1 < bases.relative_error < 0.5
    assert f"converged, at a relative error of {bases.relative_error:.2f}" in " ".join(model.summary.notes)
    assert all(own.source in bases.channels and not own.fixed_bands for own in model.summary.components)
    assert (bases.patterns @ bases.factors[0]).shape[0] == 16
    for label, site in [("left", "C4"), ("right", "C3")]:
        found = min(model.summary.components, key=lambda own: own.weights[model.classes.index(label)])
        assert found.channels[found.pattern.argmax()] == site and found.weights.min() < 0.8


def test_a_planted_desynchronisation_is_mapped_and_pooled_over_files_of_other_gains():
    rng, t, names = np.random.default_rng(0), np.arange(64 * 128) / 128, ["C3", "C4"]
    trials = [Marker(4 * n, 4, "grip" if n % 2 else "rest") for n in range(16)]

    def file(gain):
        x = rng.normal(0, 10, (2, len(t)))
        x[1] *= np.where(t // 4 % 2, 0.5, 1)
        return api.from_arrays(
            {"eeg": (gain * x, 128, names)}, [(m.onset, m.duration, m.label) for m in trials]
        )

    (found,) = desynchronisation(gather([file(1), file(3)], TrainSettings()))
    assert (found.site, found.n_trials) == ("C4", 16) and found.scalp == pytest.approx([0, -0.75], abs=0.1)
    during, before = (abs(found.times_s - t) < 0.4 for t in (2, -0.9))
    assert [found.course[:, own].mean() for own in (during, before)] == pytest.approx([-0.75, 0], abs=0.12)
