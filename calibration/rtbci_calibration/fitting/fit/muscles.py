"""Fitting the muscles: the sEMG's decoders, and the detector that follows each fold."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import pairwise

import numpy as np

from rtbci.common.arrays import Array
from rtbci.detectors.detection import Detection
from rtbci.detectors.muscle.detector import MuscleDetector
from rtbci.stream.signals import STEPS_PER_S
from rtbci_calibration.fitting.data.earlier import Earlier
from rtbci_calibration.fitting.data.epochs import Epochs
from rtbci_calibration.fitting.data.muscle_levels import MuscleLevels
from rtbci_calibration.fitting.fit.cross_validation import Candidate, evidence_of
from rtbci_calibration.fitting.fit.decoders import Search, candidates
from rtbci_calibration.fitting.fit.muscle_detector import detections
from rtbci_calibration.fitting.fit.muscle_prior import MusclePrior, prior_of
from rtbci_calibration.fitting.measure.metrics import accuracy, confusion, intents_of

CONFUSED, GAIN = 0.05, 0.02
"""The share of attempts' windows that go to another movement, and the accuracy that a member must add."""

ENOUGH_RECALL = 0.9
"""Muscles that get this share of each movement's windows right need the EEG only to back a faint one."""

_RUN_IN_STEPS = 15 * STEPS_PER_S  # before a fold's windows, for the muscles' baseline to settle

Followed = tuple[list[Detection], Array]
"""A held-out detection for each window, and the activations (n_windows, n_movements) as shares of their
thresholds to start."""


class MuscleFit:
    """The decoders of the sEMG `alone`, and those `beside_eeg`: a named decoder is also fitted to both.

    With a prescribed lead it is not, and a refresh that cannot keep it fits it anew.

    `shows` marks the movements that show in any lead.
    """

    def __init__(self, epochs: Epochs, search: Search, earlier: Earlier | None) -> None:
        self.trials, self._budget = epochs.trials, search.settings.false_per_min
        self.prior = prior_of(earlier, epochs) if earlier else MusclePrior()
        self.levels = MuscleLevels.of(epochs, self.prior.meter)
        self.shows = self.levels.contracts()
        name, lead = search.settings.emg_decoder, search.settings.lead
        self.is_named = name != "auto" and bool(lead or not earlier)
        self._unbacked = cache(self._follow)
        if self.prior.decoders:
            self.alone = tuple(search.validate(decoder, epochs) for decoder in self.prior.decoders)
        elif self.is_named:
            self.alone = (search.named(name, epochs, ("emg",)),)
        else:
            self.alone = self._auto(epochs, search, is_brief=bool(earlier))
        is_joint = self.is_named and not lead and "eeg" in epochs.montages
        self.beside_eeg = (search.named(name, epochs, ("eeg", "emg")),) if is_joint else self.alone

    @property
    def suffice(self) -> bool:
        return bool(confusion(self._intents(self.alone), self.trials.y).diagonal()[1:].min() >= ENOUGH_RECALL)

    def detector(self, counted: Array | bool = True) -> MuscleDetector:
        """A decoder that was asked for by name says which movement it is, without the detector's patterns."""
        fitted = self.prior.fit_muscle(self.levels, self._budget, counted)
        silenced = replace(fitted.pattern, weights=0 * fitted.pattern.weights, bias=0 * fitted.pattern.bias)
        return replace(fitted, pattern=silenced) if self.is_named else fitted

    def follow(self, decoders: tuple[Candidate, ...], backing: Sequence[Detection] = ()) -> Followed:
        """Each fold is followed by a detector that was fitted to the others. The EEG may give `backing`."""
        return self._follow(decoders, backing) if backing else self._unbacked(decoders)

    def _auto(self, epochs: Epochs, search: Search, is_brief: bool) -> tuple[Candidate, ...]:
        first, *others = candidates(epochs.task(("emg",)), "emg")
        own: tuple[Candidate, ...] = (search.named(first, epochs, ("emg",)),)
        for name in () if is_brief else others:
            intents, y = self._intents(own), self.trials.y
            shares = confusion(intents, y)
            if (shares[1:, 1:].sum(axis=1) - shares.diagonal()[1:]).mean() < CONFUSED:
                break
            more = (*own, *search.optional(name, epochs, "emg"))
            own = more if accuracy(self._intents(more), y) > accuracy(intents, y) + GAIN else own
        return own

    def _intents(self, decoders: tuple[Candidate, ...]) -> Array:
        return intents_of(self._unbacked(decoders)[0])

    @cached_property
    def _folds(self) -> list[tuple[MuscleDetector, Array]]:
        splits = map(self.trials.split, np.unique(self.trials.fold))
        return [(self.detector(train), test) for train, test in splits]

    def _follow(self, decoders: tuple[Candidate, ...], backing: Sequence[Detection] = ()) -> Followed:
        evidence, held_out = evidence_of(decoders), dict[int, Detection]()
        nearness = np.zeros((len(evidence), evidence.shape[1] - 1))
        for detector, test in self._folds:
            to_start = detector.activation.full / detector.onset.start
            for rows in _stretches(test, self.trials.runs):
                agreement = [backing[i].agreement for i in rows] if backing else []
                followed = detections(detector, self.levels.leads(rows), evidence[rows], agreement)
                held_out |= {i: found for i, found in zip(rows.tolist(), followed, strict=True) if test[i]}
            seen = (held_out[i].muscles for i in np.flatnonzero(test).tolist())
            nearness[test] = np.array([muscles.activation for muscles in seen if muscles]) * to_start
        return [held_out[i] for i in range(len(evidence))], nearness


def _stretches(test: Array, runs: Array) -> Iterator[Array]:
    """The unbroken stretches of windows that hold the `test` windows, each with its run-in."""
    needed = np.convolve(test, np.ones(_RUN_IN_STEPS + 1))[_RUN_IN_STEPS:] > 0
    for first, stop in pairwise(runs):
        rows = first + np.flatnonzero(needed[first:stop])
        yield from np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
