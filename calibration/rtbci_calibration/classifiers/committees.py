"""Committees of three unlike classifiers: by voting, and by stacking."""

import numpy as np

from rtbci.decoding.classifiers.linear import Linear
from rtbci.features.reduction import Affine, SideBySide
from rtbci_calibration.classifiers.distance import fit_knn
from rtbci_calibration.classifiers.linear import fit_lda, logistic
from rtbci_calibration.classifiers.svm import fit_svm
from rtbci_calibration.classifiers.tuning import held_out, thin, trial_folds
from rtbci_calibration.recipes.recipe import Examples


def _members(examples: Examples) -> SideBySide:
    return SideBySide((fit_lda(examples), fit_svm(examples), fit_knn(examples)))


def fit_vote(examples: Examples) -> tuple[SideBySide, Affine]:
    """The mean of the members' probabilities."""
    members, n_classes = _members(examples), examples.y.max() + 1
    n_members = len(members.chains)
    return members, Affine(np.tile(np.eye(n_classes), (n_members, 1)) / n_members, np.zeros(n_classes))


def fit_stack(examples: Examples) -> tuple[SideBySide, Linear]:
    """A logistic regression on the probabilities that the members gave to trials they had not seen."""
    few = thin(examples, 600)
    opinions = held_out(trial_folds(few, 3), lambda train, test: _members(few.take(train))(few.x[test]))
    return _members(examples), logistic(opinions, few.y, penalty=0.003)
