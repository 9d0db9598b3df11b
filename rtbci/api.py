"""The public Python interface. What is named in `__all__` keeps working in every later release."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rtbci.common.errors import UserError
from rtbci.common.toml_file import checked
from rtbci.control.limits import Limits
from rtbci.control.rehearsal import rehearse
from rtbci.decoding.model import Model, load_model, save_model
from rtbci.dsp.cwt import cwt
from rtbci.dsp.entropy import multiscale_entropy, sample_entropy
from rtbci.dsp.hilbert import analytic_signal
from rtbci.dsp.lmd import lmd
from rtbci.dsp.memd import memd
from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import MODALITIES, Marker, StreamInfo
from rtbci_calibration.settings import TrainSettings
from rtbci_drivers.files.read import read_recordings
from rtbci_drivers.files.settings import FileSettings

__all__ = [
    "UserError",
    "analytic_signal",
    "cwt",
    "decode",
    "evaluate",
    "from_arrays",
    "lmd",
    "load_model",
    "memd",
    "multiscale_entropy",
    "read",
    "refresh",
    "sample_entropy",
    "save_model",
    "train",
]

Recorded = Recording | Path | str


def read(path: Path | str, **options: Any) -> Recording:
    """Open a recording. `options` are those of a set-up's [files], such as `rename={"T1": "left"}`."""
    return read_recordings([Path(path)], checked(options, FileSettings))[0]


def from_arrays(
    signals: Mapping[str, tuple[ArrayLike, float, Sequence[str]]],
    trials: Iterable[tuple[float, float, str]] = (),
) -> Recording:
    """A recording from memory.

    `signals` maps "eeg" and "emg" to (microvolts (n_channels, n_times), rate in Hz, channel names).
    `trials` are (onset, duration, label), in seconds from the first sample.
    """
    tracks = []
    for key, (samples, rate_hz, names) in signals.items():
        x, kind = np.asarray(samples, np.float32), next((kind for kind in MODALITIES if kind == key), None)
        if kind is None:
            raise UserError(f'The keys of signals are "eeg" and "emg", not {key!r}.')
        if x.ndim != 2 or len(x) != len(names) or not 0 < rate_hz < np.inf:
            raise UserError(
                f"The {key} signal needs a positive rate and one row for each of its {len(names)} channel "
                f"names, but has the rate {rate_hz} and the shape {x.shape}."
            )
        tracks.append(Track.of(StreamInfo(kind, float(rate_hz), tuple(names)), x.T))
    return Recording("The recording", tuple(tracks), tuple(Marker(a, b, label) for a, b, label in trials))


def train(recordings: Recorded | Iterable[Recorded], **options: Any) -> Model:
    """Fit a model. `options` are those of a set-up's [train] section, such as `decoder="ntd"`."""
    from rtbci_calibration import training

    return training.train(_opened(recordings), checked(options, TrainSettings))


def refresh(model: Model | Path | str, recordings: Recorded | Iterable[Recorded], **options: Any) -> Model:
    """Fit an earlier model to today. `options` are as for `train`."""
    from rtbci_calibration.refresh import refresh as refreshed

    earlier = model if isinstance(model, Model) else load_model(model)
    return refreshed(earlier, _opened(recordings), checked(options, TrainSettings))


def decode(model: Model | Path | str, recording: Recorded, cued: bool = False) -> Iterator[dict[str, Any]]:
    """The steps that `rtbci decode` prints."""
    fitted = model if isinstance(model, Model) else load_model(model)
    return rehearse(fitted, _opened(recording)[0], Limits(), cued)


def evaluate(
    recordings: Recorded | Iterable[Recorded],
    decoders: Sequence[str] = (),
    classifiers: Sequence[str] = (),
    **options: Any,
) -> list[dict[str, Any]]:
    """The rows that `rtbci evaluate --format json` prints. `options` are as for `train`."""
    from rtbci_calibration import evaluation

    return evaluation.evaluate(_opened(recordings), checked(options, TrainSettings), decoders, classifiers)


def _opened(recordings: Recorded | Iterable[Recorded]) -> list[Recording]:
    given = [recordings] if isinstance(recordings, Recording | Path | str) else list(recordings)
    paths = [Path(item) for item in given if not isinstance(item, Recording)]
    files = iter(read_recordings(paths, FileSettings()))
    return [item if isinstance(item, Recording) else next(files) for item in given]
