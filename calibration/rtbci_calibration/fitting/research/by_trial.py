"""Scoring whole trials, as the papers do: one answer for each, with no detector and no need of rest."""

from functools import cache
from typing import Any

import numpy as np

from rtbci.common.arrays import Array
from rtbci.decoders import ONLY_OF_EEG
from rtbci.decoders.decoder import build_decoder
from rtbci.decoders.settings import TrainSettings
from rtbci_calibration.fitting.data.epochs import Epochs
from rtbci_calibration.fitting.fit.cross_validation import Candidate, Run, evidence_of
from rtbci_calibration.fitting.fit.decoders import Kinds, fixed_members
from rtbci_calibration.fitting.measure.metrics import confusion, wilson_interval


def score_trials(epochs: Epochs, settings: TrainSettings, run: Run) -> dict[Kinds, dict[str, Any]]:
    """For each modality alone and for both together.

    A held-out trial goes to the class with the highest mean log-probability over its windows.
    """

    @cache
    def validated(name: str, kinds: Kinds) -> Candidate:
        return Candidate(build_decoder(name, epochs.task(kinds), settings), epochs, run)

    trials, kinds = epochs.trials, tuple(epochs.montages)
    uses = [*((kind,) for kind in kinds), kinds]
    if settings.decoder in ONLY_OF_EEG:
        uses = [validated(settings.decoder, kinds).decoder.kinds]
    truth = np.array([own[0] for own in trials.apart(trials.y, trials.y >= 0)])
    found = {}
    for use in dict.fromkeys(uses):
        members = [validated(*member) for member in fixed_members(settings.decoder, epochs.task(use))]
        answers = [own.mean(axis=0).argmax() for own in trials.apart(evidence_of(members), trials.y >= 0)]
        found[use] = _figures(np.array(answers), truth)
    return found


def _figures(answers: Array, truth: Array) -> dict[str, Any]:
    """The accuracy is balanced, so its interval counts as many trials as equal classes would need for it."""
    shares, counts = confusion(answers, truth), np.bincount(truth)
    accuracy, tosses = float(shares.diagonal().mean()), round(len(counts) ** 2 / np.sum(1 / counts))
    low, high = wilson_interval(round(accuracy * tosses), tosses)
    return {
        "accuracy": accuracy,
        "accuracy_low": min(low, accuracy),
        "accuracy_high": max(high, accuracy),
        "chance": 1 / len(counts),
        "trials": len(truth),
        "confusion": shares,
    }
