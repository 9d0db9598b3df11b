"""Committees of three unlike classifiers: by voting, and by stacking."""

import numpy as np

from rtbci.classifiers.distance import fit_knn
from rtbci.classifiers.linear import Linear, fit_lda, logistic
from rtbci.classifiers.svm import fit_svm
from rtbci.features.reduction import Affine, SideBySide
from rtbci.features.training_set import TrainingSet, held_out, thin, trial_folds


def _members(examples: TrainingSet) -> SideBySide:
    return SideBySide((fit_lda(examples), fit_svm(examples), fit_knn(examples)))


def fit_vote(examples: TrainingSet) -> tuple[SideBySide, Affine]:
    """The mean of the members' probabilities."""
    members, n_classes = _members(examples), examples.y.max() + 1
    n_members = len(members.chains)
    return members, Affine(np.tile(np.eye(n_classes), (n_members, 1)) / n_members, np.zeros(n_classes))


def fit_stack(examples: TrainingSet) -> tuple[SideBySide, Linear]:
    """A logistic regression on the probabilities that the members gave to trials they had not seen."""
    few = thin(examples, 600)
    opinions = held_out(trial_folds(few, 3), lambda train, test: _members(few.take(train))(few.x[test]))
    return _members(examples), logistic(opinions, few.y, penalty=0.003)
