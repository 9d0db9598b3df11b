import numpy as np
import pytest
from scipy.stats import binomtest
from sklearn.metrics import confusion_matrix

from rtbci_calibration.fitting.measure.metrics import confusion, wilson_interval


@pytest.mark.parametrize(("hits", "tosses"), [(0, 1), (1, 1), (3, 7), (0, 40), (39, 40), (500, 500)])
def test_the_interval_equals_scipys(hits, tosses):
    expected = binomtest(hits, tosses).proportion_ci(method="wilson")
    assert wilson_interval(hits, tosses) == pytest.approx(tuple(expected), abs=1e-12)


def test_the_confusion_matrix_equals_scikit_learns():
    random = np.random.default_rng(0)
    intent, y = random.integers(0, 5, 200), random.choice([-1, 0, 1, 3], 200)
    expected = confusion_matrix(y[y >= 0], intent[y >= 0], labels=range(4), normalize="true")
    np.testing.assert_allclose(confusion(intent, y), expected)
