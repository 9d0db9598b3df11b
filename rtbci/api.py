"""The public Python interface. What is named in `__all__` keeps working in every later release."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Union

import numpy as np
from numpy.typing import ArrayLike

from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.common.toml_file import checked
from rtbci.control.limits import Limits
from rtbci.control.offline import OfflineControl, decode_steps
from rtbci.decoders.settings import TrainSettings
from rtbci.dsp.cwt import cwt
from rtbci.dsp.entropy import multiscale_entropy, sample_entropy
from rtbci.dsp.hilbert import analytic_signal
from rtbci.dsp.lmd import lmd
from rtbci.dsp.memd import memd
from rtbci.pipeline.model import Model, load_model
from rtbci.pipeline.model import save_model as _save_model
from rtbci.pipeline.pipeline import Pipeline
from rtbci.stream.recording import Recording, Track
from rtbci.stream.signals import MODALITIES, Chunk, Marker, StreamInfo
from rtbci_drivers.files.read import read_recordings
from rtbci_drivers.files.settings import FileSettings

if TYPE_CHECKING:
    from mne.io import BaseRaw

    from rtbci_calibration.fitting.research.bases import Bases
    from rtbci_calibration.fitting.research.estimator import WindowClassifier

__all__ = [
    "StreamDecoder",
    "UserError",
    "WindowClassifier",
    "analytic_signal",
    "bases",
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
    "to_raw",
    "train",
]

Recorded = Union[Recording, Path, str, "BaseRaw"]


def __getattr__(name: str) -> Any:
    if name == "WindowClassifier":  # scikit-learn takes a second to load
        from rtbci_calibration.fitting.research.estimator import WindowClassifier

        return WindowClassifier
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def read(path: Union[Path, str, "BaseRaw"], **options: Any) -> Recording:
    """Open a recording.

    Parameters
    ----------
    path : path or mne.io.Raw
        A file in any format that rtbci reads, or a `Raw` in volts, whose annotations become the labels.
    **options
        Those of a set-up's [files] section, such as `rename={"T1": "left"}`.

    Returns
    -------
    Recording
        In microvolts, with time in seconds from the first sample.
    """
    settings = checked(options, FileSettings)
    if not _is_raw(path):
        return read_recordings([Path(path)], settings)[0]
    from rtbci_drivers.files.mne_raw import from_raw

    return from_raw(path, settings)


def to_raw(recording: Recorded) -> "BaseRaw":
    """Convert a recording for MNE.

    Parameters
    ----------
    recording : Recording or path

    Returns
    -------
    mne.io.RawArray
        In volts, at the rate of the fastest EEG or sEMG, with the labels as annotations. Slower EEG or sEMG
        is interpolated by a spline, and other channels take their nearest sample. Gaps are filled, and marked
        BAD_ACQ_SKIP.
    """
    from rtbci_drivers.files import mne_raw

    return mne_raw.to_raw(_opened(recording)[0])


def from_arrays(
    signals: Mapping[str, tuple[ArrayLike, float, Sequence[str]]],
    trials: Iterable[tuple[float, float, str]] = (),
) -> Recording:
    """Make a recording from memory.

    Parameters
    ----------
    signals : mapping
        From "eeg" and "emg" to (microvolts (n_channels, n_times), rate in Hz, channel names).
    trials : iterable of (onset, duration, label)
        In seconds from the first sample.

    Returns
    -------
    Recording
    """
    tracks = []
    for key, (samples, rate_hz, names) in signals.items():
        stream = _stream(key, rate_hz, names)
        tracks.append(Track.of(stream, _samples(samples, stream)))
    return Recording("The recording", tuple(tracks), tuple(Marker(a, b, label) for a, b, label in trials))


def train(
    recordings: Recorded | Iterable[Recorded], earlier: Model | Path | str | None = None, **options: Any
) -> Model:
    """Fit a model to one person, and cross-validate it.

    Parameters
    ----------
    recordings : Recording, path or mne.io.Raw, or several
        With two trials or more of rest and of each movement.
    earlier : Model or path, optional
        Of the same person and exercise. The EEG's decoders also learn from the trials that it keeps.
    **options
        Those of a set-up's [train] section, such as `decoder="ntd"`. Three prescribe the trigger: `lead` is
        "brain", "muscle" or "both", `eeg_channels` is a list of names, "left" or "right", and `decoder` may
        be "erd".

    Returns
    -------
    Model
        Its `summary` holds the verdict and the held-out metrics, and those three as `prescribed`.
    """
    from rtbci_calibration.fitting import training

    return training.train(
        _opened(recordings), checked(options, TrainSettings), earlier=_loaded(earlier) if earlier else None
    )


def refresh(model: Model | Path | str, recordings: Recorded | Iterable[Recorded], **options: Any) -> Model:
    """Fit an earlier model to today.

    Parameters
    ----------
    model : Model or path
        It is left as it is.
    recordings : Recording, path or mne.io.Raw, or several
        15 to 30 s are enough, with one trial or more of each class.
    **options
        As for `train`. `lead`, `eeg_channels` and `decoder` stay those of the model, whatever is given.

    Returns
    -------
    Model
        `summary.changes` says what changed, and `summary.verdict` is "redo" if a refresh cannot do.
    """
    from rtbci_calibration.fitting import training

    return training.refresh(_loaded(model), _opened(recordings), checked(options, TrainSettings))


def save_model(model: Model | Path | str, path: Path | str) -> None:
    """Write a model atomically, in the present format, readable by its owner only.

    Parameters
    ----------
    model : Model or path
    path : path
        A file that is there is replaced.
    """
    _save_model(_loaded(model), path)


def bases(model: Model | Path | str) -> dict[str, "Bases"]:
    """The bases of a model's tensor decoders.

    Parameters
    ----------
    model : Model or path

    Returns
    -------
    dict
        From a name such as "ntd on EEG" to tensorly's `TuckerTensor` or `CPTensor`. Its four `factors` are
        over channel, frequency, time and class. Their rows are named by its `channels`, `frequencies_hz`,
        `times_s` and `classes`, and `patterns` takes its channels to the `electrodes`. `learned` names the
        modes that were fitted to this person. The fixed bands of an earlier release's `ntd` give a warning.
    """
    from rtbci_calibration.fitting.research.bases import bases_of

    return bases_of(_loaded(model))


def decode(model: Model | Path | str, recording: Recorded, cued: bool = False) -> Iterator[dict[str, Any]]:
    """Decode a recording, as if the robot were armed throughout.

    Parameters
    ----------
    model : Model or path
    recording : Recording, path or mne.io.Raw
    cued : bool
        Take the labels as cues, and assist only the cued movement. Otherwise they are ignored.

    Yields
    ------
    dict
        A step every 0.125 s, as `rtbci decode` prints it: `t` in seconds, `intent`, `p`, `command`,
        `speed` from 0 to 1, `moves` and `cause`.
    """
    return decode_steps(_loaded(model), _opened(recording)[0], Limits(), cued)


class StreamDecoder:
    """Takes chunks from a loop of your own, and gives the same steps as `decode`.

    It has no watchdog: whatever drives a robot with it must stop that robot when samples stop coming.

    Parameters
    ----------
    model : Model or path
    streams : mapping
        From "eeg" and "emg" to (rate in Hz, channel names).
    cued : bool
        Assist only the movement that `cue` last asked for.
    """

    def __init__(
        self,
        model: Model | Path | str,
        streams: Mapping[str, tuple[float, Sequence[str]]],
        cued: bool = False,
    ) -> None:
        self._model = _loaded(model)
        self._streams = {key: _stream(key, *described) for key, described in streams.items()}
        self._pipeline = Pipeline(self._model, list(self._streams.values()))
        self._pipeline.warm_up()
        self._control, self._cued = OfflineControl(Limits(), cued, self._model.summary), cued
        self._counts = dict.fromkeys(streams, 0)

    def feed(self, **chunks: ArrayLike) -> list[dict[str, Any]]:
        """Take the next samples of one modality or of both.

        Parameters
        ----------
        eeg, emg : array (n_channels, n_times)
            Microvolts, of any length. Time is counted in samples, so give NaN for those that were lost.

        Returns
        -------
        list of dict
            The steps that every modality has now reached, if any.
        """
        if unknown := chunks.keys() - self._streams.keys():
            raise UserError(f"This decoder takes {' and '.join(self._streams)}, not {', '.join(unknown)}.")
        steps = []
        for key, x in {key: _samples(x, self._streams[key]) for key, x in chunks.items()}.items():
            stream, first = self._streams[key], self._counts[key]
            self._counts[key] += len(x)
            times = np.arange(first, first + len(x)) / stream.rate_hz
            steps += self._pipeline.feed(Chunk(stream.kind, x, times))
        return [self._control.printed(decision) for decision in steps]

    def cue(self, label: str, duration_s: float) -> None:
        """Ask for a movement, from the next sample on. Without `cued` that has no effect.

        Parameters
        ----------
        label : str
            One of the model's classes.
        duration_s : float
            It lasts this long, or until the next cue.
        """
        if label not in self._model.classes:
            raise UserError(f"The model does not know {label!r}. It knows: {', '.join(self._model.classes)}.")
        if self._cued:
            now = max(count / self._streams[key].rate_hz for key, count in self._counts.items())
            self._pipeline.cue(marker := Marker(now, duration_s, label))
            self._control.cue(marker)


def evaluate(
    recordings: Recorded | Iterable[Recorded],
    decoders: Sequence[str] = (),
    classifiers: Sequence[str] = (),
    by: str = "window",
    **options: Any,
) -> list[dict[str, Any]]:
    """Compare decoders and classifiers on one person, by cross-validation.

    Parameters
    ----------
    recordings : Recording, path or mne.io.Raw, or several
    decoders : sequence of str
        By default, every one that suits the classes.
    classifiers : sequence of str
        By default, each decoder's own.
    by : "window" or "trial"
        Score a session's steps, behind the detector, or give one answer for each whole trial. That needs no
        rest.
    **options
        As for `train`.

    Returns
    -------
    list of dict
        The rows that `rtbci evaluate --format json` prints, with delays in seconds.
    """
    from rtbci_calibration.fitting.research import evaluation

    return evaluation.evaluate(
        _opened(recordings), checked(options, TrainSettings), decoders, classifiers, by=by
    )


def _stream(key: str, rate_hz: float, names: Sequence[str]) -> StreamInfo:
    if not (kind := next((kind for kind in MODALITIES if kind == key), None)):
        raise UserError(f'The keys of signals are "eeg" and "emg", not {key!r}.')
    if not 0 < rate_hz < np.inf:
        raise UserError(f"The {key} signal needs a positive rate, and has {rate_hz}.")
    return StreamInfo(kind, float(rate_hz), tuple(names))


def _samples(samples: ArrayLike, stream: StreamInfo) -> Array:
    x = np.asarray(samples, np.float32)
    if x.ndim != 2 or len(x) != len(stream.channels):
        raise UserError(
            f"The {stream.kind} signal needs one row for each of its {len(stream.channels)} channel names, "
            f"but has the shape {x.shape}."
        )
    return x.T


def _is_raw(item: object) -> bool:
    return hasattr(item, "annotations") and hasattr(item, "get_data")


def _loaded(model: Model | Path | str) -> Model:
    return model if isinstance(model, Model) else load_model(model)


def _opened(recordings: Recorded | Iterable[Recorded]) -> list[Recording]:
    single = isinstance(recordings, Recording | PathLike | str) or _is_raw(recordings)
    given: list[Any] = [recordings] if single else list(recordings)  # type: ignore[arg-type]
    given = [read(item) if _is_raw(item) else item for item in given]
    paths = [Path(item) for item in given if not isinstance(item, Recording)]
    files = iter(read_recordings(paths, FileSettings()))
    return [item if isinstance(item, Recording) else next(files) for item in given]
