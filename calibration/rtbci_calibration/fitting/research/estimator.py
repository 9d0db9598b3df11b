"""Every decoder as a scikit-learn classifier of windows."""

import math
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.signal import resample_poly, sosfilt
from sklearn.base import BaseEstimator, ClassifierMixin, TransformerMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_array, check_is_fitted, column_or_1d

from rtbci.classifiers.linear import softmax
from rtbci.common.arrays import Array
from rtbci.common.errors import UserError
from rtbci.common.toml_file import checked
from rtbci.decoders.decoder import build_decoder
from rtbci.decoders.electrodes import chosen_electrodes
from rtbci.decoders.settings import TrainSettings
from rtbci.features.stage import Stage, Windows, apply
from rtbci.features.tensor import projection_of
from rtbci.features.training_set import Task, TrainingSet
from rtbci.pipeline.ensemble import log_probabilities
from rtbci.pipeline.preprocessing import Montage
from rtbci.stream.channels import kind_from_name
from rtbci.stream.signals import MODALITIES, REST, Kind, StreamInfo
from rtbci_calibration.fitting.fit.decoders import fixed_members
from rtbci_calibration.fitting.research.bases import Bases, bases_in

_HOP_S = 0.5  # between the seconds into which a longer window is cut


class _BadInput(UserError, ValueError):
    """scikit-learn expects the one, and programs written for rtbci the other."""


class WindowClassifier(ClassifierMixin, TransformerMixin, BaseEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """One of rtbci's decoders, for windows that are already cut.

    Each window is resampled and filtered as in a session. A decoder sees one second: a longer window is cut
    into overlapping seconds whose evidence is averaged, and a shorter one is mirrored to that length. The
    detectors and guards of a session need unbroken time, and take no part. No class need be rest.

    Parameters
    ----------
    decoder : str
        Any name that `train` takes. "auto" averages the EEG's candidates and the first of the sEMG's.
    rate_hz : float, optional
        The windows' sampling rate. `Epochs` bring their own.
    channels : sequence of str, optional
        A name for each channel. `Epochs` bring their own.
    kinds : str or sequence of str, optional
        "eeg", "emg" or "other", for all channels or for each. By default the types of `Epochs` or the
        channels' names tell. Channels of kind "other", and bad ones, are not decoded.
    classifier : str, optional
        In place of the decoder's own.
    options : mapping, optional
        Further settings of a set-up's [train] section, such as `{"ntd": {"keep": 60}}`.

    Attributes
    ----------
    classes_ : ndarray (n_classes,)
        The labels, in the order of the columns of `predict_proba`.
    n_features_in_ : int
        The number of channels.
    bases_ : tensorly's TuckerTensor or CPTensor
        With "ntd" and "rank-one", and with "auto" on EEG: the fitted factors, as `rtbci.api.bases` gives
        them.
    """

    def __init__(
        self,
        decoder: str = "auto",
        rate_hz: float | None = None,
        channels: Sequence[str] | None = None,
        kinds: str | Sequence[str] | None = None,
        classifier: str | None = None,
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self.decoder, self.rate_hz, self.channels = decoder, rate_hz, channels
        self.kinds, self.classifier, self.options = kinds, classifier, options

    def fit(self, X: Any, y: ArrayLike | None = None) -> Self:
        """Fit the decoder.

        Parameters
        ----------
        X : array (n_windows, n_channels, n_times) in microvolts, or mne.Epochs
        y : array (n_windows,), optional
            The labels. For `Epochs` they default to the names of the events.
        """
        self.__dict__.pop("n_features_in_", None)  # a fit that fails leaves it unfitted
        try:
            self.n_features_in_ = self._fit(X, y)
        except UserError as error:
            raise _BadInput(str(error)) from error
        return self

    def _fit(self, X: Any, y: ArrayLike | None) -> int:
        given = {**(self.options or {}), "decoder": self.decoder, "classifier": self.classifier}
        settings, (x, rate_hz, names, types) = checked(given, TrainSettings), self._unpacked(X)
        if y is None and hasattr(X, "event_id"):
            y = [{code: name for name, code in X.event_id.items()}[code] for code in X.events[:, 2]]
        if y is None:
            raise _BadInput("WindowClassifier requires y to be passed, but the target y is None.")
        if (y := np.asarray(column_or_1d(y, warn=True))).shape != (len(x),):
            raise _BadInput(f"There are {len(x)} windows, and the labels have the shape {y.shape}.")
        check_classification_targets(y)
        self.classes_, codes = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2 or np.bincount(codes).min() < 2:
            raise _BadInput("Fitting needs two classes or more, and two windows or more of each.")
        self._order = np.argsort(self.classes_.astype(str) != REST, kind="stable")  # decoders put rest first
        self._input = rate_hz, names
        self._rows = self._pick(names, types, settings)
        self._montages = {
            kind: Montage.design(
                StreamInfo(kind, rate_hz, tuple(names[row] for row in rows)),
                settings.eeg_band_hz if kind == "eeg" else settings.emg_band_hz,
            )
            for kind, rows in self._rows.items()
        }
        windows, n_cuts = self._seconds(x)
        labels, trial = np.argsort(self._order)[codes].repeat(n_cuts), np.arange(len(x)).repeat(n_cuts)
        self._chains = []
        streams = {kind: montage.info for kind, montage in self._montages.items()}
        task = Task(streams, tuple(map(str, self.classes_[self._order])))
        for name, kinds in fixed_members(settings.decoder, task):
            own = build_decoder(name, task.of(kinds), settings)
            features = apply(own.fixed, {kind: windows[kind] for kind in own.kinds})
            self._chains.append((own.kinds, own.fixed + own.fit(TrainingSet(features, labels, trial))))
        return len(names)

    def predict_proba(self, X: Any) -> Array:
        """Each class's probability, (n_windows, n_classes). `X` is as for `fit`."""
        windows, n_cuts = self._as_fitted(X)
        each = [apply(stages, {kind: windows[kind] for kind in kinds}) for kinds, stages in self._chains]
        evidence = (
            log_probabilities(np.array(each))
            .reshape(len(each), -1, n_cuts, len(self.classes_))
            .mean(axis=(0, 2))
        )
        return softmax(evidence)[:, np.argsort(self._order)]

    def predict(self, X: Any) -> Array:
        """The most likely label of each window, (n_windows,). `X` is as for `fit`."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    @available_if(lambda self: self.decoder in ("auto", "ntd", "rank-one"))
    def transform(self, X: Any) -> Array:
        """Each window's projections onto the bases, (n_windows, n_features). `X` is as for `fit`.

        Those of "ntd" can be reshaped to (n_windows, *bases_.rank[:3]), and those of "rank-one" have a column
        for each component.
        """
        windows, n_cuts = self._as_fitted(X)
        if not (stages := self._tensor_stages()):
            raise _BadInput('"auto" has no tensor decoder for these channels. Ask for "ntd" or "rank-one".')
        projections = apply(projection_of(stages), windows)
        return projections.reshape(len(projections) // n_cuts, n_cuts, -1).mean(axis=1, dtype=float)

    @property
    def bases_(self) -> Bases:
        check_is_fitted(self)
        bases = bases_in(self._tensor_stages(), self._montages, self.classes_[self._order].tolist())
        if bases is None:
            raise AttributeError(f'"{self.decoder}" has no tensor bases here. "ntd" and "rank-one" have.')
        return bases

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_features_in_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags

    def _tensor_stages(self) -> Sequence[Stage]:
        return next((stages for _, stages in self._chains if projection_of(stages)), ())

    def _as_fitted(self, X: Any) -> tuple[Windows, int]:
        check_is_fitted(self)
        x, rate_hz, names, _ = self._unpacked(X)
        if (rate_hz, names) != self._input:
            raise _BadInput("These windows have other channels, or another rate, than those fitted on.")
        return self._seconds(x)

    def _unpacked(self, X: Any) -> tuple[Array, float, tuple[str, ...], Sequence[str | None]]:
        """The microvolts, their rate, and each channel's name and type."""
        parts = X if isinstance(X, list) else [X]  # scikit-learn splits Epochs into a list of them
        types: Sequence[str | None]
        if parts and hasattr(first := parts[0], "get_channel_types"):
            x = 1e6 * np.concatenate([part.get_data(verbose="error") for part in parts])
            rate_hz, names = first.info["sfreq"], tuple(first.ch_names)
            found = zip(names, first.get_channel_types(), strict=True)
            types = ["other" if name in first.info["bads"] else kind for name, kind in found]
        elif self.rate_hz is None or self.channels is None or not 0 < self.rate_hz < math.inf:
            raise _BadInput("Arrays of windows need a positive `rate_hz`, and the names of their `channels`.")
        else:
            x = check_array(
                X, dtype=float, ensure_2d=False, allow_nd=True, ensure_all_finite=False, ensure_min_samples=0
            )
            rate_hz, names = self.rate_hz, tuple(map(str, self.channels))
            types = [kind_from_name(name) for name in names]
        if x.ndim != 3 or x.shape[1] != len(names) or not len(x) or x.shape[2] < 2:
            raise _BadInput(
                f"Windows must be (n_windows, {len(names)}, n_times), and are {x.shape}. Reshape your data."
            )
        return x, float(rate_hz), names, types

    def _pick(
        self, names: tuple[str, ...], types: Sequence[str | None], settings: TrainSettings
    ) -> dict[Kind, Array]:
        if self.kinds is not None:
            types = [self.kinds] * len(names) if isinstance(self.kinds, str) else list(self.kinds)
        if len(types) != len(names) or None in types:
            unknown = ", ".join(name for name, kind in zip(names, types, strict=False) if kind is None)
            raise _BadInput(
                f'Give `kinds`, "eeg", "emg" or "other", for each channel. Unknown: {unknown or "some"}.'
            )
        wanted = [kind for kind in MODALITIES if kind in types and settings.use in (None, "both", kind)]
        if not wanted:
            raise _BadInput(f"None of {', '.join(names)} is a channel to decode. Set `kinds`.")
        rows = {kind: np.flatnonzero(np.array(types) == kind) for kind in wanted}
        if "eeg" in rows:
            cap = StreamInfo("eeg", self._input[0], tuple(names[row] for row in rows["eeg"]))
            rows["eeg"] = rows["eeg"][np.isin(cap.channels, chosen_electrodes(cap, settings).channels)]
        return rows

    def _seconds(self, x: Array) -> tuple[Windows, int]:
        """Filtered seconds (n_windows * n_cuts, n_channels, n_times) of each modality, and `n_cuts`."""
        rate_hz, found = self._input[0], {}
        n_cuts = 1 + max(0, math.floor((x.shape[2] / rate_hz - 1) / _HOP_S))
        for kind, montage in self._montages.items():
            own, n = x[:, self._rows[kind]], montage.rate_hz
            if not np.isfinite(own).all():
                raise _BadInput(
                    "The windows hold values that are not finite (NaN or inf). Drop those windows."
                )
            run_in = math.ceil(rate_hz) + max(0, math.ceil(rate_hz) - x.shape[2])  # for the filters to settle
            own = np.pad(own - own.mean(axis=2, keepdims=True), ((0, 0), (0, 0), (run_in, 0)), "reflect")
            ratio = Fraction(n / rate_hz).limit_denominator(1024)
            own = resample_poly(own, ratio.numerator, ratio.denominator, axis=2, padtype="reflect")
            own = sosfilt(np.insert(montage.sections, 3, 1, axis=1), own)
            ends = own.shape[2] - round(_HOP_S * n) * np.arange(n_cuts)
            cuts = np.stack([own[..., end - n : end] for end in ends], axis=1)
            found[kind] = np.ascontiguousarray(cuts.reshape(-1, *cuts.shape[2:]), np.float32)
        return found, n_cuts
